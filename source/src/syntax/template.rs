//! Templates. The parser only flags `~`, and indents `<<-` in its own way, so both are done here as HCL does them: on
//! a row of tokens in which each line of text is one.

use hcl_edit::Span;
use hcl_edit::template::{Directive, Element, HeredocTemplate, StringTemplate, Strip};

use super::{Expression, Iteration, Reader};

pub(crate) enum Piece {
    Text(String),
    Value(Expression),
    If(Expression, [Vec<Piece>; 2]),
    For(Iteration, Vec<Piece>),
}

enum Token {
    Text(String),
    Mark(Strip, Mark),
}

enum Mark {
    Value(Expression),
    If(Expression),
    Else,
    For(Iteration),
    End,
}

#[derive(Clone, Copy, PartialEq)]
enum Form {
    Quoted,
    /// The parser leaves the escapes in a quoted string's directives as they are.
    QuotedDirective,
    Lines,
}

/// A template file, or the text of `templatestring`.
pub(crate) fn read_template(source: &str) -> Option<Expression> {
    Reader { source: source.strip_prefix('\u{feff}').unwrap_or(source), depth: 0 }.lines(false)
}

impl Reader<'_> {
    pub(super) fn quoted(self, template: &StringTemplate) -> Option<Expression> {
        let mut tokens = Vec::new();
        self.tokens(template.iter(), Form::Quoted, &mut tokens)?;
        Some(finish(tokens, false))
    }

    pub(super) fn heredoc(self, heredoc: &HeredocTemplate) -> Option<Expression> {
        let span = heredoc.template.span()?;
        let opening = self.source.get(..span.start)?.trim_end().strip_suffix(heredoc.delimiter.as_str())?;
        Self { source: self.source.get(span)?, ..self }.lines(opening.ends_with('-'))
    }

    fn lines(self, is_indented: bool) -> Option<Expression> {
        let mut tokens = Vec::new();
        self.tokens(hcl_edit::parser::parse_template(self.source).ok()?.iter(), Form::Lines, &mut tokens)?;
        Some(finish(tokens, is_indented))
    }

    fn tokens<'e>(self, elements: impl Iterator<Item = &'e Element>, form: Form, out: &mut Vec<Token>) -> Option<()> {
        let (inner, nested) = (self.deeper()?, if form == Form::Lines { form } else { Form::QuotedDirective });
        for element in elements {
            match element {
                Element::Literal(text) => match form {
                    Form::Quoted => out.push(Token::Text(text.value().clone())),
                    Form::QuotedDirective => {
                        out.push(Token::Text(serde_json::from_str(&format!("\"{}\"", text.value())).ok()?))
                    }
                    Form::Lines => out.extend(text.split_inclusive('\n').map(|line| Token::Text(line.to_owned()))),
                },
                Element::Interpolation(it) => out.push(Token::Mark(it.strip, Mark::Value(inner.expression(&it.expr)?))),
                Element::Directive(directive) => match &**directive {
                    Directive::If(it) => {
                        out.push(Token::Mark(it.if_expr.strip, Mark::If(inner.expression(&it.if_expr.cond_expr)?)));
                        inner.tokens(it.if_expr.template.iter(), nested, out)?;
                        if let Some(otherwise) = &it.else_expr {
                            out.push(Token::Mark(otherwise.strip, Mark::Else));
                            inner.tokens(otherwise.template.iter(), nested, out)?;
                        }
                        out.push(Token::Mark(it.endif_expr.strip, Mark::End));
                    }
                    Directive::For(it) => {
                        let iteration = Iteration {
                            key: it.for_expr.key_var.as_ref().map(|key| key.to_string()),
                            value: it.for_expr.value_var.to_string(),
                            collection: inner.expression(&it.for_expr.collection_expr)?,
                        };
                        out.push(Token::Mark(it.for_expr.strip, Mark::For(iteration)));
                        inner.tokens(it.for_expr.template.iter(), nested, out)?;
                        out.push(Token::Mark(it.endfor_expr.strip, Mark::End));
                    }
                },
            }
        }
        Some(())
    }
}

/// A template that is one interpolation gives that value, whatever its type.
fn finish(mut tokens: Vec<Token>, is_indented: bool) -> Expression {
    for at in 1..tokens.len() {
        match &mut tokens[at - 1..=at] {
            [Token::Text(text), Token::Mark(strip, _)] if strip.strip_start() => text.truncate(text.trim_end().len()),
            [Token::Mark(strip, _), Token::Text(text)] if strip.strip_end() => *text = text.trim_start().to_owned(),
            _ => {}
        }
    }
    if is_indented {
        remove_indent(&mut tokens);
    }
    match <[Token; 1]>::try_from(tokens) {
        Ok([Token::Mark(_, Mark::Value(alone))]) => alone,
        Ok([token]) => Expression::Template(pieces(&mut vec![token].into_iter()).0),
        Err(tokens) => Expression::Template(pieces(&mut tokens.into_iter()).0),
    }
}

/// Blank lines neither count nor lose anything.
fn remove_indent(tokens: &mut [Token]) {
    let (mut least, mut starts_line, mut lines) = (usize::MAX, true, Vec::new());
    for token in tokens {
        let Token::Text(text) = token else {
            least = if std::mem::take(&mut starts_line) { 0 } else { least };
            continue;
        };
        let is_blank = text.trim().is_empty() && text.ends_with('\n');
        if std::mem::replace(&mut starts_line, text.ends_with('\n')) && !is_blank {
            least = least.min(text.chars().take_while(|c| c.is_whitespace()).count());
            lines.push(text);
        }
    }
    lines.into_iter().for_each(|line| *line = line.chars().skip(least).collect());
}

/// Up to the end of the directive. True if an `else` ended them.
fn pieces(tokens: &mut std::vec::IntoIter<Token>) -> (Vec<Piece>, bool) {
    let mut read = Vec::new();
    while let Some(token) = tokens.next() {
        read.push(match token {
            Token::Text(text) => Piece::Text(text),
            Token::Mark(_, Mark::Value(expression)) => Piece::Value(expression),
            Token::Mark(_, Mark::For(iteration)) => Piece::For(iteration, pieces(tokens).0),
            Token::Mark(_, Mark::If(condition)) => {
                let (then, has_else) = pieces(tokens);
                Piece::If(condition, [then, if has_else { pieces(tokens).0 } else { Vec::new() }])
            }
            Token::Mark(_, Mark::Else) => return (read, true),
            Token::Mark(_, Mark::End) => break,
        });
    }
    (read, false)
}
