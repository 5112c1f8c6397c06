//! Each file is a part of its own, unless there are very many.

use std::fs;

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
fn thousands_of_files_keep_their_order_and_a_change_reads_few_again() {
    const FILES: u64 = 2100;
    let project = project("columns: { x: int }", &[]);
    let path = |x: u64| format!("data/{x:04}.csv");
    for x in 1..=FILES {
        project.write(&path(x), format!("x\n{x}\n"));
    }
    let (groups, _) = project.run().parts("t");
    assert!((FILES / 512..FILES / 100).contains(&groups), "{groups}");

    project.write(&path(0), "x\n0\n");
    let after_adding = project.run().parts("t");
    fs::remove_file(project.path(&path(700))).unwrap();
    let after_removing = project.run().parts("t");
    project.write(&path(1400), "x\n-1\n");
    let after_editing = project.run().parts("t");

    for (ran, cached) in [after_adding, after_removing, after_editing] {
        assert!((1..=2).contains(&ran) && cached >= groups - 2);
    }
    let csv = project.csv("t");
    let values = csv.lines().skip(1).map(|row| row.parse::<i64>().unwrap());
    let expected = (0..700).chain(701..1400).chain([-1]).chain(1401..=2100);
    assert!(values.eq(expected));
}

#[test]
fn five_hundred_files_are_still_a_part_each() {
    let project = project("", &[]);
    for x in 0..500 {
        project.write(&format!("data/{x}.csv"), format!("x\n{x}\n"));
    }
    assert_eq!(project.run().parts("t"), (500, 0));
}
