//! Each file is a part of its own.

use super::project;

#[test]
fn one_more_file_computes_one_part_unless_it_widens_a_type() {
    for (options, after_widening) in [("columns: { x: float }", (1, 3)), ("", (4, 0))] {
        let project = project(options, &[("1.csv", b"x\n1\n"), ("3.csv", b"x\n3\n")]);

        assert_eq!(project.run().parts("t"), (2, 0));

        project.write("data/0.csv", "x\n0\n");
        assert_eq!(project.run().parts("t"), (1, 2));

        project.write("data/4.csv", "x\n4.5\n");
        assert_eq!(project.run().parts("t"), after_widening);

        let csv = project.csv("t");
        let rows = csv.lines().skip(1);
        let values: Vec<f64> = rows.map(|row| row.parse().unwrap()).collect();
        assert_eq!(values, [0.0, 1.0, 3.0, 4.5]);
    }
}

#[test]
fn the_two_ways_to_write_a_column_are_the_same_to_the_cache() {
    let project = project("columns: { x: int }", &[("1.csv", b"x\n1\n")]);
    project.run();

    project.stages(
        "t: { uses: ingest, with: { path: data, on_error: fail, columns: { x: { type: int } } } }",
    );
    assert_eq!(project.run().in_state("cached"), ["t"]);
}

#[test]
fn thousands_of_files_keep_their_order_and_are_each_cached() {
    const FILES: u64 = 2100;
    let project = project("columns: { x: int }", &[]);
    for x in 1..=FILES {
        project.write(&format!("data/{x:04}.csv"), format!("x\n{x}\n"));
    }

    assert_eq!(project.run().parts("t"), (FILES, 0));

    project.write("data/0000.csv", "x\n0\n");
    assert_eq!(project.run().parts("t"), (1, FILES));

    let csv = project.csv("t");
    let values = csv.lines().skip(1).map(|row| row.parse::<u64>().unwrap());
    assert!(values.eq(0..=FILES));
}
