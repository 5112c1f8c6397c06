//! A model as an ONNX graph.

use taxiway_sdk::{Error, Result};

use crate::column::ValueKind;
use crate::file::{Model, Term, Variable};
use crate::protobuf::ProtoMessage;
use crate::value::Value;

const IR_VERSION: i64 = 9;
const OPSET: i64 = 19;
const ML_DOMAIN: &str = "ai.onnx.ml";
/// The first version whose LabelEncoder takes doubles as keys.
const ML_OPSET: i64 = 4;

// Values of `TensorProto.DataType`.
const INT64: i64 = 7;
const STRING: i64 = 8;
const DOUBLE: i64 = 11;
/// The value of `AttributeProto.AttributeType` for a tensor.
const TENSOR_ATTRIBUTE: i64 = 4;

/// The field numbers of `onnx.proto`, each named for its message and its field.
mod field {
    pub const MODEL_IR_VERSION: u64 = 1;
    pub const MODEL_PRODUCER_NAME: u64 = 2;
    pub const MODEL_DOC_STRING: u64 = 6;
    pub const MODEL_GRAPH: u64 = 7;
    pub const MODEL_OPSET_IMPORT: u64 = 8;

    pub const OPSET_DOMAIN: u64 = 1;
    pub const OPSET_VERSION: u64 = 2;

    pub const GRAPH_NODE: u64 = 1;
    pub const GRAPH_NAME: u64 = 2;
    pub const GRAPH_INITIALIZER: u64 = 5;
    pub const GRAPH_INPUT: u64 = 11;
    pub const GRAPH_OUTPUT: u64 = 12;

    pub const NODE_INPUT: u64 = 1;
    pub const NODE_OUTPUT: u64 = 2;
    pub const NODE_OP_TYPE: u64 = 4;
    pub const NODE_ATTRIBUTE: u64 = 5;
    pub const NODE_DOMAIN: u64 = 7;

    pub const ATTRIBUTE_NAME: u64 = 1;
    pub const ATTRIBUTE_TENSOR: u64 = 5;
    pub const ATTRIBUTE_TYPE: u64 = 20;

    pub const TENSOR_DIMS: u64 = 1;
    pub const TENSOR_DATA_TYPE: u64 = 2;
    pub const TENSOR_STRING_DATA: u64 = 6;
    pub const TENSOR_NAME: u64 = 8;
    pub const TENSOR_RAW_DATA: u64 = 9;

    pub const VALUE_INFO_NAME: u64 = 1;
    pub const VALUE_INFO_TYPE: u64 = 2;
    pub const TYPE_TENSOR_TYPE: u64 = 1;
    pub const TENSOR_TYPE_ELEM_TYPE: u64 = 1;
    pub const TENSOR_TYPE_SHAPE: u64 = 2;
    pub const SHAPE_DIM: u64 = 1;
    pub const DIMENSION_PARAM: u64 = 2;
}

impl Model {
    /// An ONNX file with one input for each column and the probability as its output, in doubles.
    pub fn to_onnx(&self) -> Result<Vec<u8>> {
        self.check_convertible()?;
        let output = self.unused_name(format!("{}_Pred", self.label.name));
        let mut graph = GraphBuilder {
            prefix: self.unused_name("_".to_owned()),
            nodes: Vec::new(),
            constants: Vec::new(),
        };
        let log_odds = self.log_odds_node(&mut graph)?;
        graph.logistic(&log_odds, &output);

        let mut inputs = Vec::new();
        for predictor in self.predictors() {
            inputs.push(value_info(
                &predictor.name,
                self.element_type(&predictor.name),
            ));
        }
        let graph = ProtoMessage::default()
            .repeated(field::GRAPH_NODE, graph.nodes)
            .bytes(field::GRAPH_NAME, "logit")
            .repeated(field::GRAPH_INITIALIZER, graph.constants)
            .repeated(field::GRAPH_INPUT, inputs)
            .bytes(field::GRAPH_OUTPUT, value_info(&output, DOUBLE));

        let opsets = [opset("", OPSET), opset(ML_DOMAIN, ML_OPSET)];
        let model = ProtoMessage::default()
            .int(field::MODEL_IR_VERSION, IR_VERSION)
            .bytes(field::MODEL_PRODUCER_NAME, "taxiway")
            .bytes(field::MODEL_DOC_STRING, &self.formula)
            .bytes(field::MODEL_GRAPH, graph)
            .repeated(field::MODEL_OPSET_IMPORT, opsets);
        Ok(model.into_bytes())
    }

    /// `name`, with underscores added until no column's name begins with it.
    fn unused_name(&self, mut name: String) -> String {
        while self
            .variables
            .iter()
            .any(|variable| variable.name.starts_with(&name))
        {
            name.push('_');
        }
        name
    }

    /// The element type of a column's input. A formula may use one column in two ways.
    fn element_type(&self, column: &str) -> i64 {
        let takes_text = |variable: &Variable| {
            variable.is_factor() && !matches!(variable.kind, ValueKind::Number | ValueKind::Bool)
        };
        let mut uses = self
            .variables
            .iter()
            .filter(|variable| variable.name == column);
        if uses.all(takes_text) { STRING } else { DOUBLE }
    }

    /// Adds the linear predictor to the graph, and gives its name.
    fn log_odds_node(&self, graph: &mut GraphBuilder) -> Result<String> {
        let mut sum = graph.constant(doubles(&[self.intercept]));

        // For each variable, the name of its numbers or of its levels' positions.
        let mut values = Vec::new();
        for variable in &self.variables {
            if !variable.is_factor() {
                values.push(variable.name.clone());
                continue;
            }
            let levels = graph.levels(variable, self.element_type(&variable.name))?;

            // Position -1 is a table's last entry, so a missing level adds NaN, whichever effects
            // it goes on to pick.
            let mut nan_if_missing = vec![0.0; variable.levels.len() + 1];
            nan_if_missing.push(f64::NAN);
            let table = graph.constant(doubles(&nan_if_missing));
            let addend = graph.apply("Gather", &[&table, &levels]);
            sum = graph.apply("Add", &[&sum, &addend]);
            values.push(graph.apply("Abs", &[&levels]));
        }

        for term in &self.terms {
            let addend = self.term_node(graph, term, &values);
            sum = graph.apply("Add", &[&sum, &addend]);
        }
        Ok(sum)
    }

    /// Adds a term's effect times its numbers to the graph, and gives the name of the product.
    fn term_node(&self, graph: &mut GraphBuilder, term: &Term, values: &[String]) -> String {
        let mut product = graph.constant(doubles(&self.effects_with_unseen(term)));
        if let Some((&last, others)) = self.factors_of(term).split_last() {
            // The levels are the digits of a position among the effects, the first the lowest.
            let mut cell = values[last].clone();
            for &factor in others.iter().rev() {
                let radix = self.variables[factor].levels.len() as i64 + 1;
                let radix = graph.constant(integers(&[radix]));
                cell = graph.apply("Mul", &[&cell, &radix]);
                cell = graph.apply("Add", &[&cell, &values[factor]]);
            }
            product = graph.apply("Gather", &[&product, &cell]);
        }
        for number in self.numbers_of(term) {
            product = graph.apply("Mul", &[&product, &values[number]]);
        }
        product
    }
}

/// Collects nodes and constants. A method that adds one gives the name of its value.
struct GraphBuilder {
    /// Begins every generated name, and no column's name.
    prefix: String,
    nodes: Vec<ProtoMessage>,
    constants: Vec<ProtoMessage>,
}

impl GraphBuilder {
    fn fresh_name(&self) -> String {
        format!("{}{}", self.prefix, self.nodes.len() + self.constants.len())
    }

    fn constant(&mut self, tensor: ProtoMessage) -> String {
        let name = self.fresh_name();
        self.constants.push(tensor.bytes(field::TENSOR_NAME, &name));
        name
    }

    /// `other_fields` holds the node's attributes and domain, if it has any.
    fn push_node(
        &mut self,
        operator: &str,
        inputs: &[&str],
        output: &str,
        other_fields: ProtoMessage,
    ) {
        let node = other_fields
            .repeated(field::NODE_INPUT, inputs)
            .bytes(field::NODE_OUTPUT, output)
            .bytes(field::NODE_OP_TYPE, operator);
        self.nodes.push(node);
    }

    fn apply(&mut self, operator: &str, inputs: &[&str]) -> String {
        let output = self.fresh_name();
        self.push_node(operator, inputs, &output, ProtoMessage::default());
        output
    }

    /// Spells out 1 / (1 + e^-x), because runtimes approximate their Sigmoid.
    fn logistic(&mut self, log_odds: &str, output: &str) {
        let one = self.constant(doubles(&[1.0]));
        let negated = self.apply("Neg", &[log_odds]);
        let odds_against = self.apply("Exp", &[&negated]);
        let total = self.apply("Add", &[&one, &odds_against]);
        self.push_node("Div", &[&one, &total], output, ProtoMessage::default());
    }

    /// Each row's level of a factor: one past the last if it is unseen, and -1 if it is missing.
    fn levels(&mut self, variable: &Variable, element_type: i64) -> Result<String> {
        let unseen = variable.levels.len() as i64;
        let mut positions: Vec<i64> = (0..unseen).collect();

        // A tensor has no nulls, so the empty text or NaN stands for a missing value.
        let keys = if element_type == STRING {
            let mut keys = variable.levels.clone();
            if !keys.iter().any(String::is_empty) {
                keys.push(String::new());
                positions.push(-1);
            }
            tensor(STRING, keys.len()).repeated(field::TENSOR_STRING_DATA, keys)
        } else {
            let mut keys = levels_as_doubles(variable)?;
            keys.push(f64::NAN);
            positions.push(-1);
            doubles(&keys)
        };

        let attributes = [
            attribute("keys_tensor", keys),
            attribute("values_tensor", integers(&positions)),
            attribute("default_tensor", integers(&[unseen])),
        ];
        let other_fields = ProtoMessage::default()
            .repeated(field::NODE_ATTRIBUTE, attributes)
            .bytes(field::NODE_DOMAIN, ML_DOMAIN);
        let output = self.fresh_name();
        self.push_node("LabelEncoder", &[&variable.name], &output, other_fields);
        Ok(output)
    }
}

fn levels_as_doubles(variable: &Variable) -> Result<Vec<f64>> {
    let as_double = |level: &String| Value::parse(level, variable.kind)?.number();
    let mut keys: Vec<f64> = variable.levels.iter().filter_map(as_double).collect();
    // A fit sorts the levels, so those that round to one double are neighbours.
    keys.dedup();
    if keys.len() < variable.levels.len() {
        let name = &variable.name;
        let message = format!("the levels of `{name}` are too large to tell apart as doubles");
        let hint = "read the column as `string`, and fit the model again";
        return Err(Error::new(message).hint(hint));
    }
    Ok(keys)
}

/// A tensor of one dimension, without its data.
fn tensor(element_type: i64, length: usize) -> ProtoMessage {
    ProtoMessage::default()
        .int(field::TENSOR_DIMS, length as i64)
        .int(field::TENSOR_DATA_TYPE, element_type)
}

fn doubles(values: &[f64]) -> ProtoMessage {
    let data: Vec<u8> = values
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect();
    tensor(DOUBLE, values.len()).bytes(field::TENSOR_RAW_DATA, data)
}

fn integers(values: &[i64]) -> ProtoMessage {
    let data: Vec<u8> = values
        .iter()
        .flat_map(|value| value.to_le_bytes())
        .collect();
    tensor(INT64, values.len()).bytes(field::TENSOR_RAW_DATA, data)
}

fn attribute(name: &str, tensor: ProtoMessage) -> ProtoMessage {
    ProtoMessage::default()
        .bytes(field::ATTRIBUTE_NAME, name)
        .bytes(field::ATTRIBUTE_TENSOR, tensor)
        .int(field::ATTRIBUTE_TYPE, TENSOR_ATTRIBUTE)
}

/// Declares an input or output with one element for each row.
fn value_info(name: &str, element_type: i64) -> ProtoMessage {
    let dimension = ProtoMessage::default().bytes(field::DIMENSION_PARAM, "rows");
    let shape = ProtoMessage::default().bytes(field::SHAPE_DIM, dimension);
    let tensor_type = ProtoMessage::default()
        .int(field::TENSOR_TYPE_ELEM_TYPE, element_type)
        .bytes(field::TENSOR_TYPE_SHAPE, shape);
    let value_type = ProtoMessage::default().bytes(field::TYPE_TENSOR_TYPE, tensor_type);
    ProtoMessage::default()
        .bytes(field::VALUE_INFO_NAME, name)
        .bytes(field::VALUE_INFO_TYPE, value_type)
}

fn opset(domain: &str, version: i64) -> ProtoMessage {
    ProtoMessage::default()
        .bytes(field::OPSET_DOMAIN, domain)
        .int(field::OPSET_VERSION, version)
}
