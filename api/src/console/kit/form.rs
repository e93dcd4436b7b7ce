//! Forms. A list of [`Field`]s draws a form and reads it back as the JSON that the API would get,
//! so both go through the same checks. A form that is refused keeps what was typed and marks the field.

use axum::extract::{FromRequest, Request};
use axum::http::HeaderMap;
use axum::http::header::{HOST, ORIGIN};
use maud::{Markup, html};
use runtask_engine::{Error, ErrorKind, Result};
use secrecy::ExposeSecret;
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Failure, SESSION_COOKIE, Shown, Ui, cookie, see_other, sentence};
use crate::App;
use crate::extract::{File, parse_json};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Kind {
    Text,
    Area,
    /// Never shown again. Left blank, it stays as it is.
    Secret,
    /// Blank is null.
    Number,
    Check,
    /// One of its options; a blank one is null.
    Choice,
    /// The same, where the options are numbers.
    NumberChoice,
    /// Any of its options.
    Choices,
    /// A time in UTC; blank is null.
    Time,
    File,
    Hidden,
}

#[derive(Clone, Copy)]
pub(crate) struct Field {
    /// A dot nests it.
    name: &'static str,
    label: &'static str,
    kind: Kind,
    hint: &'static str,
    is_required: bool,
}

impl Field {
    pub(crate) const fn new(kind: Kind, name: &'static str, label: &'static str) -> Self {
        Self { name, label, kind, hint: "", is_required: false }
    }

    pub(crate) const fn hint(self, hint: &'static str) -> Self {
        Self { hint, ..self }
    }

    pub(crate) const fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// Errors start with the name of their field.
    fn is_blamed_by(&self, error: &Error) -> bool {
        let message = error.to_string();
        let named = message.split([' ', ':', '[']).next().unwrap_or_default();
        named == self.name
            || self.name.rsplit('.').next() == Some(named)
            || self.name.strip_suffix(".id") == Some(named)
    }
}

/// A form as it was posted.
#[derive(Clone)]
pub(crate) struct Submitted {
    action: String,
    values: Vec<(String, String)>,
}

impl Submitted {
    pub(crate) fn new(action: &str, values: Vec<(String, String)>) -> Self {
        Self { action: action.to_owned(), values }
    }

    pub(crate) fn get(&self, name: &str) -> &str {
        self.all(name).next().unwrap_or_default()
    }

    /// For a form whose address has changed since it was drawn, so that it still keeps what was typed.
    pub(crate) fn moved(self, from: &str, to: &str) -> Self {
        if self.action == from { Self { action: to.to_owned(), ..self } } else { self }
    }

    /// A hidden field that is left out is drawn afresh if the form is shown again.
    pub(crate) fn without(mut self, name: &str) -> Self {
        self.values.retain(|(key, _)| key != name);
        self
    }

    fn all(&self, name: &str) -> impl Iterator<Item = &str> {
        self.values.iter().filter(move |(key, _)| key == name).map(|(_, value)| value.as_str())
    }

    pub(crate) fn json(&self, fields: &[Field]) -> Result<Value> {
        let mut object = json!({});
        for field in fields {
            let text = self.get(field.name);
            let value = match field.kind {
                Kind::File => continue,
                Kind::Secret if text.is_empty() => continue,
                Kind::Check => json!(!text.is_empty()),
                Kind::Choices => self.all(field.name).collect(),
                Kind::Text | Kind::Secret | Kind::Hidden => json!(text),
                Kind::Area => json!(text.replace("\r\n", "\n")),
                _ if text.trim().is_empty() => Value::Null,
                Kind::Choice => json!(text),
                Kind::Time => {
                    json!(format!("{text}{}Z", if text.len() == "2030-01-31T12:00".len() { ":00" } else { "" }))
                }
                Kind::Number | Kind::NumberChoice => {
                    json!(
                        text.trim()
                            .parse::<i64>()
                            .map_err(|_| Error::invalid(format!("{} must be a whole number", field.name)))?
                    )
                }
            };
            *field.name.split('.').fold(&mut object, |object, name| &mut object[name]) = value;
        }
        // A group that was left blank altogether is absent.
        let is_blank = |value: &Value| value.is_null() || value == "";
        for group in object.as_object_mut().into_iter().flat_map(|object| object.values_mut()) {
            if group.as_object().is_some_and(|group| group.values().all(is_blank)) {
                *group = Value::Null;
            }
        }
        Ok(object)
    }

    pub(crate) fn parse<T: DeserializeOwned>(&self, fields: &[Field]) -> Result<T> {
        parse_json(self.json(fields)?.to_string().as_bytes())
    }

    /// Refuses a request that another site's page made the browser send, and one that lacks its session's token.
    pub(crate) fn check_forgery(&self, app: &App, headers: &HeaderMap) -> Result<()> {
        let header = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let is_ours = |origin: &str| {
            origin == app.public_url() || origin.split_once("://").map(|(_, host)| host) == header(HOST.as_str())
        };
        let is_same_origin = match header("sec-fetch-site") {
            Some(site) => site == "same-origin" || site == "none",
            None => header(ORIGIN.as_str()).is_none_or(is_ours),
        };
        // Signing in has no session to tie a token to.
        let token = || app.csrf_token(cookie(headers, SESSION_COOKIE).unwrap_or_default());
        match is_same_origin
            && (self.action.starts_with("/sign-in") || runtask_engine::is_same_secret(&token(), self.get("csrf")))
        {
            true => Ok(()),
            false => Err(Error::forbidden(
                "this form did not come from a page of your session; go back, reload it and try again",
            )),
        }
    }
}

impl FromRequest<App> for Submitted {
    type Rejection = Failure;

    async fn from_request(request: Request, app: &App) -> Result<Self, Failure> {
        let (action, headers) = (request.uri().path().to_owned(), request.headers().clone());
        let File(body) = File::<{ 1 << 20 }>::from_request(request, app).await?;
        let submitted = Self { action, values: form_urlencoded::parse(&body).into_owned().collect() };
        submitted.check_forgery(app, &headers)?;
        Ok(submitted)
    }
}

/// A form that is being drawn.
pub(crate) struct Form<'a> {
    ui: &'a Ui,
    action: String,
    fields: &'a [Field],
    record: Value,
    options: Vec<(&'static str, Vec<(String, String)>)>,
    class: &'static str,
    is_locked: bool,
}

impl Ui {
    pub(crate) fn form<'a>(
        &'a self,
        action: impl Into<String>,
        fields: &'a [Field],
        record: &impl Serialize,
    ) -> Form<'a> {
        let record = serde_json::to_value(record).unwrap_or_default();
        Form { ui: self, action: action.into(), fields, record, options: Vec::new(), class: "", is_locked: false }
    }

    /// A form that is only a button.
    pub(crate) fn button(&self, action: &str, label: &str, class: &str, confirm: Option<&str>) -> Markup {
        html! { form.inline method="post" action=(action) data-confirm=[confirm] { (self.csrf_field()) button class=(class) { (label) } } }
    }

    pub(crate) fn csrf_field(&self) -> Markup {
        html! { input type="hidden" name="csrf" value=(self.csrf_token.expose_secret()); }
    }

    /// Whether the form that posts to `action` was just refused.
    pub(crate) fn was_refused(&self, action: &str) -> bool {
        self.refused.as_ref().is_some_and(|(submitted, _)| submitted.action == action)
    }

    /// The error of a refused form that the page does not show itself.
    pub(super) fn stray_error(&self, content: &Markup) -> Markup {
        let stray = self.refused.as_ref().filter(|_| !content.0.contains("role=\"alert\""));
        html! { @if let Some((_, error)) = stray { p.notice.bad role="alert" { (sentence(&error.to_string())) } } }
    }

    /// Goes on to `outcome`'s address; or, where the user can mend it, shows the page `again` with the error.
    pub(crate) async fn then(
        mut self,
        submitted: Submitted,
        outcome: Result<String>,
        again: impl AsyncFnOnce(Ui) -> Shown,
    ) -> Shown {
        use ErrorKind::{Conflict, Invalid, TooLarge, TooMany, Unreadable};
        match outcome {
            Ok(next) => Ok(see_other(&next)),
            Err(error) if matches!(error.kind(), Invalid | Conflict | TooLarge | TooMany | Unreadable) => {
                self.refused = Some((submitted, error));
                again(self).await
            }
            Err(error) => Err(error.into()),
        }
    }
}

impl Form<'_> {
    /// Each option is a value and a label.
    pub(crate) fn options<V: ToString, L: ToString>(
        mut self,
        name: &'static str,
        options: impl IntoIterator<Item = (V, L)>,
    ) -> Self {
        self.options
            .push((name, options.into_iter().map(|(value, label)| (value.to_string(), label.to_string())).collect()));
        self
    }

    /// Options that are their own labels.
    pub(crate) fn words<W: ToString>(self, name: &'static str, words: &[W]) -> Self {
        self.options(name, words.iter().map(|word| (word.to_string(), word.to_string())))
    }

    /// Its fields side by side.
    pub(crate) fn in_a_row(self) -> Self {
        Self { class: "row", ..self }
    }

    /// Shown, and not to be changed, unless the user is an admin.
    pub(crate) fn for_admins(self) -> Self {
        Self { is_locked: !self.ui.caller.is_admin(), ..self }
    }

    pub(crate) fn submit(&self, label: &str) -> Markup {
        self.with_buttons(html! { button.primary { (label) } })
    }

    pub(crate) fn with_buttons(&self, buttons: Markup) -> Markup {
        let refused = self.ui.refused.as_ref().filter(|(submitted, _)| submitted.action == self.action);
        let blamed = refused.and_then(|(_, error)| self.fields.iter().find(|field| field.is_blamed_by(error)));
        let has_file = self.fields.iter().any(|field| field.kind == Kind::File);
        html! {
            form method="post" action=(self.action) class=(self.class) enctype=[has_file.then_some("multipart/form-data")] {
                (self.ui.csrf_field())
                @if let Some((_, error)) = refused.filter(|_| blamed.is_none()) { p.notice.bad role="alert" { (sentence(&error.to_string())) } }
                fieldset.fields disabled[self.is_locked] {
                    @for field in self.fields {
                        @let typed = refused.filter(|(typed, _)| field.kind != Kind::Hidden || typed.all(field.name).next().is_some());
                        @let values = typed.map_or_else(|| self.values_of(field), |(typed, _)| typed.all(field.name).map(str::to_owned).collect());
                        (self.field(field, &values, refused.filter(|_| blamed.is_some_and(|blamed| blamed.name == field.name)).map(|(_, error)| error)))
                    }
                    @if !self.is_locked { div.buttons { (buttons) } }
                }
            }
        }
    }

    fn values_of(&self, field: &Field) -> Vec<String> {
        let text = |value: &Value| value.as_str().map_or_else(|| value.to_string(), str::to_owned);
        match field.name.split('.').fold(&self.record, |record, name| &record[name]) {
            Value::Null | Value::Bool(false) => Vec::new(),
            Value::Array(items) => items.iter().map(text).collect(),
            Value::String(time) if field.kind == Kind::Time => {
                vec![time.chars().take("2030-01-31T12:00".len()).collect()]
            }
            other => vec![text(other)],
        }
    }

    fn field(&self, field: &Field, values: &[String], error: Option<&Error>) -> Markup {
        let Field { name, label, kind, hint, is_required } = *field;
        let id = format!("{}-{name}", self.action).replace(['/', '.'], "-");
        let (value, note) = (values.first().map_or("", String::as_str), format!("{id}-note"));
        let options = self.options.iter().filter(|(of, _)| *of == name).flat_map(|(_, options)| options);
        let (invalid, described) = (error.map(|_| "true"), (error.is_some() || !hint.is_empty()).then_some(&note));
        let input = |kind: &str, value: Option<&str>| {
            html! {
                input id=(id) type=(kind) name=(name) value=[value] required[is_required] autofocus[error.is_some()] aria-invalid=[invalid]
                    aria-describedby=[described] autocomplete=(if kind == "password" { "new-password" } else { "off" });
            }
        };
        let notes = html! {
            @if let Some(error) = error {
                @let message = error.to_string();
                @let (named, rest) = message.split_at(message.find([' ', ':']).unwrap_or(0));
                p.error id=(note) role="alert" { @if named.contains('[') { (message) } @else { (label) (rest) } "." }
            } @else if !hint.is_empty() { p.hint id=(note) { (hint) } }
        };
        match kind {
            Kind::Hidden => html! { input type="hidden" name=(name) value=(value); },
            Kind::Check => html! {
                div.field.check { label { input type="checkbox" name=(name) checked[!value.is_empty()] aria-invalid=[invalid] aria-describedby=[described]; (label) } (notes) }
            },
            Kind::Choices => html! {
                fieldset.field.choices aria-invalid=[invalid] aria-describedby=[described] {
                    legend { (label) }
                    @for (option, label) in options { label { input type="checkbox" name=(name) value=(option) checked[values.contains(option)]; (label) } }
                    (notes)
                }
            },
            _ => html! {
                div.field.wide[kind == Kind::Area].narrow[kind == Kind::Number] {
                    label for=(id) { (label) }
                    @match kind {
                        Kind::Area => textarea id=(id) name=(name) rows="2" required[is_required] aria-invalid=[invalid] aria-describedby=[described] { (value) },
                        Kind::Choice | Kind::NumberChoice => select id=(id) name=(name) required[is_required] aria-invalid=[invalid] aria-describedby=[described] {
                            @for (option, label) in options { option value=(option) selected[option == value] { (label) } }
                        },
                        // Even a secret is given back to a form that was refused: else saving again would drop it unnoticed.
                        Kind::Secret => (input("password", Some(value))),
                        Kind::Number => (input("number", Some(value))),
                        Kind::Time => (input("datetime-local", Some(value))),
                        Kind::File => (input("file", None)),
                        _ => (input("text", Some(value))),
                    }
                    (notes)
                }
            },
        }
    }
}
