use taxiway_engine::arrow_array::{Int64Array, cast::AsArray};
use taxiway_engine::{Event, Project, ProjectOptions, RunOptions};

fn main() -> Result<(), Box<dyn std::error::Error>> {
    // Stages run in copies of this program, which never return from this call.
    taxiway_engine::start();

    let cache = tempfile::tempdir()?;
    let file = concat!(env!("CARGO_MANIFEST_DIR"), "/examples/sales/pipeline.yaml");
    let options = ProjectOptions::new(file).with_cache(cache.path());
    let project = Project::open(&options, |event| {
        if let Event::Finished { report, .. } = event {
            println!("{} {}", report.name, report.state.word());
        }
    })?;
    project.run(&RunOptions::default())?;

    let results = project.results()?;
    let totals = results.table("totals")?;
    let batch = results.read(&totals)?.next().expect("a batch")?;
    assert_eq!(batch["units"].as_primitive(), &Int64Array::from(vec![8, 4]));
    Ok(())
}
