//! Getting one stage's result: from the cache, or else from a worker.

use std::sync::Arc;
use std::time::Instant;

use serde_json::Value;
use taxiway_cache::{Cache, Folders, Head, Ingredients, Lease, PartCounts, StageRecord};
use taxiway_pipeline::{Selection, StageId};
use taxiway_sdk::{Call, PlanReply, Result, Scrutiny};

use crate::cores::Cores;
use crate::event::{Event, Step};
use crate::plan::{
    Files, Inputs, Planned, find_files, hash_files, narrowed, plan_stage, schemas_of, seen_inputs,
    unhashed,
};
use crate::project::Project;
use crate::worker::{StageContext, StageOrder};

/// What the threads of all stages in a run share.
pub struct StageRunner {
    pub project: Arc<Project>,
    pub cache: Cache,
    pub cores: Cores,
    pub memory: u64,
    pub forced: Selection,
    pub cluster: Option<String>,
}

pub struct Obtained {
    pub record: StageRecord,
    /// `None` if the whole result came from the cache.
    pub computed_parts: Option<PartCounts>,
}

/// A stage with all that it reads in hand.
struct ReadyStage {
    id: StageId,
    /// Only the columns that it reads.
    inputs: Inputs,
    files: Files,
    reply: PlanReply,
    ingredients: Ingredients,
}

impl StageRunner {
    pub fn announce(&self, id: StageId, step: Step) {
        let name = self.project.name(id);
        self.project.emit(Event::Stage { name, step });
    }

    /// A stage's result, which also becomes its last one.
    pub fn obtain(&self, id: StageId, inputs: Inputs) -> Result<Obtained> {
        let files = self.hashed_files(id)?;
        // It is planned again, because a type that was inferred upstream may have turned out wider.
        let Planned {
            reply,
            recipe,
            key: plan_key,
            was_cached,
        } = plan_stage(
            &self.project,
            &self.cache,
            id,
            schemas_of(&inputs),
            &files,
            Scrutiny::Heads,
        )?;
        let plan_key = plan_key.unwrap_or_default();
        if !was_cached {
            self.cache.save_plan(&plan_key, &reply)?;
        }

        let read = narrowed(&inputs, &reply.reads)?;
        let ingredients = Ingredients::new(recipe, &files, &read, &reply.plan.outputs);
        let key = ingredients.key();
        let stage = ReadyStage {
            id,
            inputs: read,
            files,
            reply,
            ingredients,
        };
        let obtained = self.cached_or_computed(stage, &key)?;

        // Hashing or waiting may outlast an interrupted run. The stage must then not replace the
        // last result or the files of a later one.
        self.project.workers().check_not_stopped()?;
        let name = self.project.name(id);
        let same_result = self.cache.head(name)?.filter(|head| head.key == key);
        self.cache.set_head(&Head {
            stage: name.to_owned(),
            inputs: seen_inputs(&inputs, same_result.as_ref())?,
            key,
            plan: plan_key,
            params: Some(self.project.shown_params()),
        })?;
        Ok(obtained)
    }

    fn hashed_files(&self, id: StageId) -> Result<Files> {
        let mut files = find_files(&self.project, &self.cache, id)?;
        let count = unhashed(&files) as u64;
        if count > 0 {
            self.announce(id, Step::Hashing { files: count });
            hash_files(&mut files, &self.project, &self.cache, &self.cores)?;
        }
        Ok(files)
    }

    fn cached_or_computed(&self, stage: ReadyStage, key: &str) -> Result<Obtained> {
        let id = stage.id;
        if let Some(cached) = self.cached(id, key)? {
            return Ok(cached);
        }
        let claim = self.cache.claim(key, || self.announce(id, Step::Waiting))?;
        // The run that held the claim before us may have computed it.
        let obtained = match self.cached(id, key)? {
            Some(cached) => cached,
            None => {
                let computed = self.compute(stage, &claim)?;
                self.cache.save_stage(key, &computed.record)?;
                computed
            }
        };
        // After an error the scratch results stay, for the next run to resume from.
        claim.remove();
        Ok(obtained)
    }

    fn cached(&self, id: StageId, key: &str) -> Result<Option<Obtained>> {
        if self.forced.contains(&id) {
            return Ok(None);
        }
        let record = self.cache.whole_stage(key)?;
        Ok(record.map(|record| Obtained {
            record,
            computed_parts: None,
        }))
    }

    /// Has a new worker compute the stage. It goes on in `worker/serve.rs`.
    fn compute(&self, ready: ReadyStage, claim: &Lease) -> Result<Obtained> {
        let started = Instant::now();
        let id = ready.id;
        let stage = self.project.stage(id)?;
        let uses = &stage.library.description.name;

        let context = StageContext {
            uses: uses.clone(),
            library: stage.library.file.clone(),
            cache: Folders {
                scratch: Some(claim.folder.clone()),
                ..self.cache.store.folders.clone()
            },
            folder: self.project.folder.clone(),
        };
        let call = Call {
            options: stage.options.clone(),
            inputs: ready.inputs,
            files: ready.files,
            outputs: ready.reply.plan.outputs,
            state: Value::Null,
            memory: self.memory,
            threads: self.cores.count,
        };
        let order = StageOrder {
            context,
            recipe: ready.ingredients.recipe.clone(),
            call,
            provisional: ready.reply.plan.provisional,
            adds_from: ready.reply.adds_from,
            force: self.forced.contains(&id),
            cluster: self.cluster.clone(),
        };

        let mut worker = self.project.workers().start()?;
        let on_progress = |progress| self.announce(id, Step::Computing(progress));
        let name = self.project.name(id);
        let on_phase = |phase: &str| self.project.emit(Event::Phase { name, phase });
        let computed = worker.compute_stage(order, &self.cores, on_progress, on_phase)?;
        let record = StageRecord {
            ingredients: ready.ingredients,
            uses: uses.clone(),
            outputs: computed.outputs,
            notes: computed.notes,
            tasks: computed.tasks,
            parts: computed.parts.ran + computed.parts.cached,
            seconds: started.elapsed().as_secs_f64(),
        };
        Ok(Obtained {
            record,
            computed_parts: Some(computed.parts),
        })
    }
}
