//! Bringing one stage up to date.

use std::time::Instant;

use indexmap::IndexMap;
use taxiway_sdk::{Call, Error, Locate, Publication, Result, Table};

use super::{PublishedFile, Run, hash_files};
use crate::cache::{Folders, Head, Ingredients, StageRecord};
use crate::graph::StageId;
use crate::output::progress::Bar;
use crate::plan::{Files, Planned, destinations, find_files, plan_stage};
use crate::storage::Place;
use crate::worker::{Finished, Message, Order, Parts, Setting, StageOrder, Worker};

/// While more than this is copied to its destination, the stages downstream already start.
const LARGE_PUBLICATION: u64 = 64 << 20;

pub(super) struct Obtained {
    pub(super) record: StageRecord,
    /// `None` if the whole result came from the cache.
    pub(super) computed: Option<Parts>,
}

impl Run<'_> {
    /// The stage's result, from the cache or else from a worker.
    pub(super) fn obtain(&self, id: StageId, inputs: IndexMap<String, Table>) -> Result<Obtained> {
        let (project, cache, name) = (self.project, self.cache, &self.project.graph.nodes[id].name);
        let bar = Bar::new(name);
        let mut files = find_files(project, cache, id)?;
        if let unknown @ 1.. = files
            .values()
            .flatten()
            .filter(|file| file.hash.is_empty())
            .count()
        {
            bar.reading(unknown as u64);
        }
        hash_files(&mut files, project, cache, &self.cores)?;
        // Planned again, because a type that was inferred upstream may have turned out wider.
        let schemas = inputs
            .iter()
            .map(|(port, table)| (port.clone(), table.schema.clone()))
            .collect();
        let planned = plan_stage(project, cache, id, schemas, &files)?;
        let plan_key = planned.key.clone().unwrap_or_default();
        if !planned.was_cached {
            cache.save_plan(&plan_key, &planned.plan)?;
        }

        let ingredients = Ingredients::new(planned.recipe.clone(), &files, &inputs);
        let key = ingredients.key();
        let cached = || -> Result<_> {
            let record = if self.forced.contains(&id) {
                None
            } else {
                cache.whole_stage(&key)?
            };
            Ok(record.map(|record| Obtained {
                record,
                computed: None,
            }))
        };
        let obtained = match cached()? {
            Some(obtained) => obtained,
            None => {
                let claim = cache.claim(&key, || {
                    bar.say("waits for another run that is computing the same")
                })?;
                let obtained = match cached()? {
                    Some(obtained) => obtained,
                    None => {
                        let (started, uses) = (
                            Instant::now(),
                            project.stage(id)?.library.description.name.clone(),
                        );
                        let folders = Folders {
                            scratch: Some(claim.folder.clone()),
                            ..cache.store.folders.clone()
                        };
                        let Finished {
                            outputs,
                            notes,
                            tasks,
                            parts,
                        } = self.compute(id, planned, files, inputs, folders, &bar)?;
                        let seconds = started.elapsed().as_secs_f64();
                        let record = StageRecord {
                            ingredients,
                            uses,
                            outputs,
                            notes,
                            tasks,
                            parts: parts.ran + parts.cached,
                            seconds,
                        };
                        cache.save_stage(&key, &record)?;
                        Obtained {
                            record,
                            computed: Some(parts),
                        }
                    }
                };
                // After a failure the scratch results stay, for the next run to resume from.
                claim.remove();
                obtained
            }
        };
        let params = Some(project.pipeline.shown_params());
        cache.set_head(&Head {
            stage: name.clone(),
            key,
            plan: plan_key,
            params,
        })?;
        Ok(obtained)
    }

    fn compute(
        &self,
        id: StageId,
        planned: Planned,
        files: Files,
        inputs: IndexMap<String, Table>,
        cache: Folders,
        bar: &Bar,
    ) -> Result<Finished> {
        let stage = self.project.stage(id)?;
        let order = StageOrder {
            setting: Setting {
                uses: stage.library.description.name.clone(),
                library: stage.library.file.clone(),
                cache,
                folder: self.project.folder.clone(),
            },
            recipe: planned.recipe,
            call: Call {
                options: stage.options.clone(),
                inputs,
                files,
                outputs: planned.plan.outputs,
                state: serde_json::Value::Null,
                memory: self.memory,
                threads: self.cores.count,
            },
            provisional: planned.plan.provisional,
            force: self.forced.contains(&id),
            cluster: self.cluster.clone(),
        };
        let mut worker = Worker::start()?;
        let (account, grant) = (self.cores.account(), worker.granter());
        worker.ask(&Order::Stage(Box::new(order)), |message| match message {
            Message::Acquire => account.acquire(grant.clone()),
            Message::Release => account.release(),
            Message::Progress(progress) => bar.update(progress),
            Message::Reply(_) => {}
        })
    }

    /// Puts the stage's files where its options say. `release` is called first if that will take a while.
    pub(super) fn publish(
        &self,
        id: StageId,
        record: &StageRecord,
        release: impl Fn(),
    ) -> Result<Vec<PublishedFile>> {
        let (stage, publications) = (self.project.stage(id)?, &record.notes.publish);
        let size = |publication: &Publication| match publication {
            Publication::File(blob) => blob.bytes,
            Publication::Folder(files) => files.values().map(|blob| blob.bytes).sum(),
        };
        if publications.values().map(size).sum::<u64>() > LARGE_PUBLICATION {
            release();
        }
        let publish = |(option, publication): (&String, &Publication)| {
            let (_, text) = destinations(stage)
                .find(|(known, _)| known == option)
                .ok_or_else(|| {
                    Error::new(format!(
                        "it published to `{option}`, which is not a destination that is set"
                    ))
                    .hint("this is a bug in the stage")
                })?;
            let written = Place::parse(text, &self.project.folder)?
                .publish(publication, &self.cache.store)
                .at(option)?;
            Ok(PublishedFile {
                path: text.to_owned(),
                written,
            })
        };
        publications.iter().map(publish).collect()
    }
}
