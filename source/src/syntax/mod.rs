//! HCL as the evaluator reads it, without comments or layout.

mod template;

use hcl_edit::expr::{self, BinaryOperator, ObjectKey, TraversalOperator, UnaryOperator};
use hcl_edit::structure::{self, Structure};

pub(crate) use template::{Piece, read_template};

use crate::value::{Number, Value};

/// Expressions may be nested this deep.
const MAX_DEPTH: usize = 100;

pub(crate) enum Expression {
    Literal(Value),
    /// A number with more digits than we work with.
    LongNumber(String),
    Name(String),
    Tuple(Vec<Expression>),
    Object(Vec<(Expression, Expression)>),
    Template(Vec<Piece>),
    Conditional(Box<[Expression; 3]>),
    Unary(UnaryOperator, Box<Expression>),
    Binary(BinaryOperator, Box<[Expression; 2]>),
    Call {
        name: String,
        arguments: Vec<Expression>,
        expands_last: bool,
    },
    Traversal(Box<Expression>, Vec<Access>),
    For(Box<For>),
}

pub(crate) enum Access {
    Attribute(String),
    Index(Expression),
    /// With what is taken of each item.
    Splat(Vec<Access>),
}

/// `for KEY, VALUE in COLLECTION`
pub(crate) struct Iteration {
    pub(crate) key: Option<String>,
    pub(crate) value: String,
    pub(crate) collection: Expression,
}

pub(crate) struct For {
    pub(crate) iteration: Iteration,
    pub(crate) key: Option<Expression>,
    pub(crate) value: Expression,
    pub(crate) condition: Option<Expression>,
    pub(crate) groups: bool,
}

#[derive(Default)]
pub(crate) struct Body {
    pub(crate) arguments: std::collections::BTreeMap<String, Expression>,
    pub(crate) blocks: Vec<Block>,
}

pub(crate) struct Block {
    pub(crate) kind: String,
    pub(crate) labels: Vec<String>,
    pub(crate) body: Body,
}

/// None if any of it is not understood.
pub(crate) fn read_file(source: &str) -> Option<Body> {
    let source = source.strip_prefix('\u{feff}').unwrap_or(source);
    Reader { source, depth: 0 }.body(&hcl_edit::parser::parse_body(source).ok()?)
}

#[derive(Clone, Copy)]
struct Reader<'a> {
    /// What the parser's spans point into.
    source: &'a str,
    depth: usize,
}

impl Reader<'_> {
    fn deeper(self) -> Option<Self> {
        (self.depth < MAX_DEPTH).then_some(Self { depth: self.depth + 1, ..self })
    }

    fn body(self, parsed: &structure::Body) -> Option<Body> {
        let (inner, mut body) = (self.deeper()?, Body::default());
        for structure in parsed {
            match structure {
                Structure::Attribute(argument) => {
                    body.arguments.insert(argument.key.to_string(), inner.expression(&argument.value)?);
                }
                Structure::Block(block) => body.blocks.push(Block {
                    kind: block.ident.to_string(),
                    labels: block.labels.iter().map(|label| label.as_str().to_owned()).collect(),
                    body: inner.body(&block.body)?,
                }),
            }
        }
        Some(body)
    }

    fn expression(self, parsed: &expr::Expression) -> Option<Expression> {
        use expr::Expression as Parsed;
        let inner = self.deeper()?;
        let read = |parsed| inner.expression(parsed);
        let optional = |parsed: Option<_>| parsed.map_or(Some(None), |parsed| read(parsed).map(Some));
        Some(match parsed {
            Parsed::Null(_) => Expression::Literal(Value::NULL),
            Parsed::Bool(value) => Expression::Literal(Value::Bool(**value)),
            Parsed::String(text) => Expression::Literal(Value::string(text)),
            Parsed::Number(number) => {
                let written: String = number.as_repr()?.split_whitespace().collect();
                let number = Number::parse(&written).map(Value::Number);
                number.map_or(Expression::LongNumber(written), Expression::Literal)
            }
            Parsed::Variable(name) => Expression::Name(name.to_string()),
            Parsed::Parenthesis(enclosed) => read(enclosed.inner())?,
            Parsed::Array(items) => Expression::Tuple(items.iter().map(read).collect::<Option<_>>()?),
            Parsed::Object(members) => {
                let members = members.iter().map(|(key, value)| Some((inner.key(key)?, read(value.expr())?)));
                Expression::Object(members.collect::<Option<_>>()?)
            }
            Parsed::StringTemplate(template) => inner.quoted(template)?,
            Parsed::HeredocTemplate(heredoc) => inner.heredoc(heredoc)?,
            Parsed::Conditional(it) => {
                Expression::Conditional(Box::new([read(&it.cond_expr)?, read(&it.true_expr)?, read(&it.false_expr)?]))
            }
            Parsed::UnaryOp(it) => Expression::Unary(*it.operator, Box::new(read(&it.expr)?)),
            Parsed::BinaryOp(it) => {
                Expression::Binary(*it.operator, Box::new([read(&it.lhs_expr)?, read(&it.rhs_expr)?]))
            }
            Parsed::FuncCall(call) => {
                let name: Vec<_> =
                    call.name.namespace.iter().chain([&call.name.name]).map(|part| part.as_str()).collect();
                Expression::Call {
                    name: name.strip_prefix(&["core"]).unwrap_or(&name).join("::"),
                    arguments: call.args.iter().map(read).collect::<Option<_>>()?,
                    expands_last: call.args.expand_final(),
                }
            }
            Parsed::Traversal(it) => {
                let operators: Vec<_> = it.operators.iter().map(|operator| operator.value()).collect();
                Expression::Traversal(Box::new(read(&it.expr)?), inner.accesses(&operators)?)
            }
            Parsed::ForExpr(it) => Expression::For(Box::new(For {
                iteration: Iteration {
                    key: it.intro.key_var.as_ref().map(|key| key.to_string()),
                    value: it.intro.value_var.to_string(),
                    collection: read(&it.intro.collection_expr)?,
                },
                key: optional(it.key_expr.as_ref())?,
                value: read(&it.value_expr)?,
                condition: optional(it.cond.as_ref().map(|condition| &condition.expr))?,
                groups: it.grouping,
            })),
        })
    }

    /// A bare word is the key itself, even if it is a keyword.
    fn key(self, key: &ObjectKey) -> Option<Expression> {
        let word = match key {
            ObjectKey::Ident(name) | ObjectKey::Expression(expr::Expression::Variable(name)) => name.as_str(),
            ObjectKey::Expression(expr::Expression::Null(_)) => "null",
            ObjectKey::Expression(other) => return self.expression(other),
        };
        Some(Expression::Literal(Value::string(word)))
    }

    fn accesses(self, mut operators: &[&TraversalOperator]) -> Option<Vec<Access>> {
        let mut accesses = Vec::new();
        while let Some((first, rest)) = operators.split_first() {
            // `[*]` takes all that follows of each item, and `.*` only what follows with a dot.
            let is_dotted = |it: &&&_| matches!(it, TraversalOperator::GetAttr(_) | TraversalOperator::LegacyIndex(_));
            let of_each = match first {
                TraversalOperator::FullSplat(_) => rest.len(),
                TraversalOperator::AttrSplat(_) => rest.iter().take_while(is_dotted).count(),
                _ => 0,
            };
            accesses.push(match first {
                TraversalOperator::GetAttr(name) => Access::Attribute(name.to_string()),
                TraversalOperator::Index(index) => Access::Index(self.expression(index)?),
                TraversalOperator::LegacyIndex(index) => Access::Index(Expression::Literal(Value::integer(**index))),
                TraversalOperator::FullSplat(_) | TraversalOperator::AttrSplat(_) => {
                    Access::Splat(self.deeper()?.accesses(&rest[..of_each])?)
                }
            });
            operators = &rest[of_each..];
        }
        Some(accesses)
    }
}
