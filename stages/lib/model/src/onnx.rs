//! A model as an ONNX graph. The field numbers are those of `onnx.proto`.

use taxiway_sdk::{Error, Result};

use crate::protobuf::Message;
use crate::{Kind, Model, Value, Variable};

const IR_VERSION: i64 = 9;
const OPSET: i64 = 19;
const ML: &str = "ai.onnx.ml";
/// The first version whose LabelEncoder takes doubles as keys.
const ML_OPSET: i64 = 4;

const INT64: i64 = 7;
const STRING: i64 = 8;
const DOUBLE: i64 = 11;

fn tensor(element: i64, length: usize) -> Message {
    Message::default().int(1, length as i64).int(2, element)
}

fn doubles(values: &[f64]) -> Message {
    tensor(DOUBLE, values.len()).bytes(
        9,
        values
            .iter()
            .flat_map(|value| value.to_le_bytes())
            .collect::<Vec<_>>(),
    )
}

fn integers(values: &[i64]) -> Message {
    tensor(INT64, values.len()).bytes(
        9,
        values
            .iter()
            .flat_map(|value| value.to_le_bytes())
            .collect::<Vec<_>>(),
    )
}

fn attribute(name: &str, tensor: Message) -> Message {
    const TENSOR: i64 = 4;
    Message::default()
        .bytes(1, name)
        .bytes(5, tensor)
        .int(20, TENSOR)
}

/// An input or output with one element for each row.
fn port(name: &str, element: i64) -> Message {
    let shape = Message::default().bytes(1, Message::default().bytes(2, "rows"));
    let tensor = Message::default().int(1, element).bytes(2, shape);
    Message::default()
        .bytes(1, name)
        .bytes(2, Message::default().bytes(1, tensor))
}

/// Nodes and constants, whose names begin with a prefix that no column's does.
struct Graph {
    prefix: String,
    nodes: Vec<Message>,
    constants: Vec<Message>,
}

impl Graph {
    fn fresh_name(&self) -> String {
        format!("{}{}", self.prefix, self.nodes.len() + self.constants.len())
    }

    fn constant(&mut self, tensor: Message) -> String {
        let name = self.fresh_name();
        self.constants.push(tensor.bytes(8, &name));
        name
    }

    fn node(&mut self, operator: &str, inputs: &[&str], extra: Message) -> String {
        let name = self.fresh_name();
        self.nodes
            .push(extra.each(1, inputs).bytes(2, &name).bytes(4, operator));
        name
    }

    fn apply(&mut self, operator: &str, inputs: &[&str]) -> String {
        self.node(operator, inputs, Message::default())
    }

    fn apply_with(&mut self, operator: &str, input: &str, constant: Message) -> String {
        let constant = self.constant(constant);
        self.apply(operator, &[input, &constant])
    }

    /// Each row's level of a factor: one past the last if it is unseen, and -1 if it is missing.
    fn levels(&mut self, variable: &Variable, element: i64) -> Result<String> {
        let Variable {
            name, kind, levels, ..
        } = variable;
        let mut positions: Vec<i64> = (0..levels.len() as i64).collect();
        let keys = if element == STRING {
            let blank = (!levels.iter().any(String::is_empty)).then(String::new);
            positions.extend(blank.iter().map(|_| -1));
            tensor(STRING, positions.len()).each(6, levels.iter().chain(&blank))
        } else {
            let mut keys: Vec<f64> = levels
                .iter()
                .filter_map(|level| Value::parse(level, *kind)?.number())
                .collect();
            keys.dedup();
            if keys.len() < levels.len() {
                return Err(Error::new(format!(
                    "the levels of `{name}` are too large to tell apart as doubles"
                ))
                .hint("read the column as `string`, and fit the model again"));
            }
            keys.push(f64::NAN);
            positions.push(-1);
            doubles(&keys)
        };
        let attributes = [
            attribute("keys_tensor", keys),
            attribute("values_tensor", integers(&positions)),
            attribute("default_tensor", integers(&[levels.len() as i64])),
        ];
        Ok(self.node(
            "LabelEncoder",
            &[name],
            Message::default().each(5, attributes).bytes(7, ML),
        ))
    }
}

impl Model {
    /// An ONNX file with one input for each column and the probability as its output, in doubles.
    pub fn to_onnx(&self) -> Result<Vec<u8>> {
        self.convertible()?;
        let taken = |name: &str| {
            self.variables
                .iter()
                .any(|variable| variable.name.starts_with(name))
        };
        let (mut prefix, mut output) = ("_".to_owned(), format!("{}_Pred", self.label.name));
        for name in [&mut prefix, &mut output] {
            while taken(name) {
                name.push('_');
            }
        }
        let mut graph = Graph {
            prefix,
            nodes: Vec::new(),
            constants: Vec::new(),
        };
        let link = self.link(&mut graph)?;
        // Runtimes approximate Sigmoid.
        let one = graph.constant(doubles(&[1.0]));
        let negated = graph.apply("Neg", &[&link]);
        let odds = graph.apply("Exp", &[&negated]);
        let total = graph.apply("Add", &[&one, &odds]);
        graph.nodes.push(
            Message::default()
                .each(1, [one, total])
                .bytes(2, &output)
                .bytes(4, "Div"),
        );

        let inputs = self
            .predictors()
            .into_iter()
            .map(|column| port(&column.name, self.element(&column.name)));
        let graph = Message::default()
            .each(1, graph.nodes)
            .bytes(2, "logit")
            .each(5, graph.constants);
        let graph = graph.each(11, inputs).bytes(12, port(&output, DOUBLE));
        let opsets = [("", OPSET), (ML, ML_OPSET)]
            .map(|(name, at)| Message::default().bytes(1, name).int(2, at));
        let model = Message::default()
            .int(1, IR_VERSION)
            .bytes(2, "taxiway")
            .bytes(6, &self.formula);
        Ok(model.bytes(7, graph).each(8, opsets).0)
    }

    /// The element type of a column's input.
    fn element(&self, column: &str) -> i64 {
        let mut uses = self
            .variables
            .iter()
            .filter(|variable| variable.name == column);
        let spelled =
            uses.all(|it| it.is_factor() && !matches!(it.kind, Kind::Number | Kind::Bool));
        if spelled { STRING } else { DOUBLE }
    }

    fn link(&self, graph: &mut Graph) -> Result<String> {
        let mut link = graph.constant(doubles(&[self.intercept]));
        let mut values = Vec::new();
        for variable in &self.variables {
            if !variable.is_factor() {
                values.push(variable.name.clone());
                continue;
            }
            let levels = graph.levels(variable, self.element(&variable.name))?;
            // Position -1 is a table's last entry, so a missing level adds NaN, whichever effects it goes on to pick.
            let gaps = graph.constant(doubles(
                &[vec![0.0; variable.levels.len() + 1], vec![f64::NAN]].concat(),
            ));
            let gap = graph.apply("Gather", &[&gaps, &levels]);
            link = graph.apply("Add", &[&link, &gap]);
            values.push(graph.apply("Abs", &[&levels]));
        }
        for term in &self.terms {
            let (factors, numbers) = self.split(term);
            let mut addend = graph.constant(doubles(&self.effects_with_unseen(term)));
            if let Some((&last, others)) = factors.split_last() {
                let mut cell = values[last].clone();
                for &factor in others.iter().rev() {
                    let size = self.variables[factor].levels.len() as i64 + 1;
                    cell = graph.apply_with("Mul", &cell, integers(&[size]));
                    cell = graph.apply("Add", &[&cell, &values[factor]]);
                }
                addend = graph.apply("Gather", &[&addend, &cell]);
            }
            for number in numbers {
                addend = graph.apply("Mul", &[&addend, &values[number]]);
            }
            link = graph.apply("Add", &[&link, &addend]);
        }
        Ok(link)
    }
}
