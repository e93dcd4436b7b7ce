//! Reads a crate's code, less its tests, into what the rules ask about.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};
use syn::visit::{self, Visit};
use syn::{ImplItem, Item, UseTree, Visibility};

/// By the module's path from the crate's root, such as `ledger::timer`.
pub(super) type Crate = BTreeMap<String, Code>;

#[derive(Default)]
pub(super) struct Code {
    /// Every path of two segments or more, and all that is imported, as it is written.
    pub(super) paths: Vec<String>,
    /// By name: the first segment of the path that it is exported from.
    pub(super) exports: BTreeMap<String, String>,
    pub(super) public_modules: Vec<String>,
    pub(super) types: BTreeSet<String>,
    /// A type and a method, for each that is in no trait.
    pub(super) methods: Vec<(String, String)>,
    pub(super) called_methods: BTreeSet<String>,
    pub(super) names: BTreeSet<String>,
    pub(super) strings: Vec<String>,
    /// The strings in functions that take a `Connection`.
    pub(super) strings_beside_connection: Vec<String>,
    takes_connection: bool,
}

pub(super) fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..")
}

pub(super) fn read_crate(name: &str) -> Crate {
    let (mut modules, mut pending) = (Crate::new(), vec![(root().join(name).join("src"), Vec::new())]);
    while let Some((path, module)) = pending.pop() {
        if path.is_dir() {
            // The tests' own helpers are linked into the crates.
            for entry in path.read_dir().unwrap().map(|entry| entry.unwrap().path()).filter(|entry| !entry.is_symlink())
            {
                let name = entry.file_stem().unwrap().to_str().unwrap().to_owned();
                let own = Some(name).filter(|name| !["mod", "lib", "main"].contains(&name.as_str()));
                pending.push((entry, module.iter().cloned().chain(own).collect()));
            }
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            modules.entry(module.join("::")).or_default().add(&std::fs::read_to_string(path).unwrap());
        }
    }
    modules
}

fn imports(tree: &UseTree) -> Vec<String> {
    match tree {
        UseTree::Path(path) => imports(&path.tree).iter().map(|rest| format!("{}::{rest}", path.ident)).collect(),
        UseTree::Name(name) => vec![name.ident.to_string()],
        UseTree::Rename(rename) => vec![rename.ident.to_string()],
        UseTree::Glob(_) => vec!["*".to_owned()],
        UseTree::Group(group) => group.items.iter().flat_map(imports).collect(),
    }
}

impl Code {
    pub(super) fn add(&mut self, source: &str) {
        self.visit_file(&syn::parse_file(source).unwrap());
    }

    fn add_string(&mut self, text: String) {
        self.strings_beside_connection.extend(self.takes_connection.then(|| text.clone()));
        self.strings.push(text);
    }

    /// The body of a macro need not be Rust, so it is read token by token.
    fn add_tokens(&mut self, tokens: TokenStream) {
        let tokens: Vec<_> = tokens.into_iter().collect();
        let is = |at: Option<usize>, text: &str| {
            at.and_then(|at| tokens.get(at)).is_some_and(|token| token.to_string() == text)
        };
        let mut path = String::new();
        for (at, token) in tokens.iter().enumerate() {
            match token {
                TokenTree::Group(group) => self.add_tokens(group.stream()),
                TokenTree::Literal(literal) if !is(at.checked_sub(2), "doc") => {
                    self.visit_lit(&syn::Lit::new(literal.clone()))
                }
                TokenTree::Ident(ident) => {
                    let (name, before) = (ident.to_string(), at.checked_sub(1));
                    let is_called = matches!(tokens.get(at + 1), Some(TokenTree::Group(group)) if group.delimiter() == Delimiter::Parenthesis);
                    self.called_methods.extend((is_called && is(before, ".")).then(|| name.clone()));
                    self.types.extend((is(before, "enum") || is(before, "struct")).then(|| name.clone()));
                    path = if is(before, ":") && is(at.checked_sub(2), ":") {
                        format!("{path}::{name}")
                    } else {
                        name.clone()
                    };
                    self.paths.extend((path.contains("::") && !is(Some(at + 1), ":")).then(|| path.clone()));
                    self.names.insert(name);
                }
                TokenTree::Literal(_) | TokenTree::Punct(_) => {}
            }
        }
    }
}

impl Visit<'_> for Code {
    fn visit_item(&mut self, item: &Item) {
        match item {
            Item::Mod(module) if module.ident == "tests" => return,
            Item::Mod(module) if !matches!(module.vis, Visibility::Inherited) => {
                self.public_modules.push(module.ident.to_string())
            }
            Item::Struct(syn::ItemStruct { ident, .. }) | Item::Enum(syn::ItemEnum { ident, .. }) => {
                self.types.extend([ident.to_string()])
            }
            Item::Use(import) => {
                for path in imports(&import.tree) {
                    if let Some(((from, _), (_, name))) = path.split_once("::").zip(path.rsplit_once("::")) {
                        self.exports.insert(name.to_owned(), from.to_owned());
                    }
                    self.paths.push(path.trim_end_matches("::self").to_owned());
                }
            }
            Item::Impl(block) if block.trait_.is_none() => {
                let syn::Type::Path(of) = &*block.self_ty else { panic!("an impl of no named type") };
                let of = of.path.segments.last().unwrap().ident.to_string();
                for item in &block.items {
                    if let ImplItem::Fn(method) = item {
                        self.methods.push((of.clone(), method.sig.ident.to_string()));
                    }
                }
            }
            _ => {}
        }
        visit::visit_item(self, item);
        self.takes_connection = false;
    }

    fn visit_signature(&mut self, signature: &syn::Signature) {
        let mut own = Self::default();
        signature.inputs.iter().for_each(|input| own.visit_fn_arg(input));
        self.takes_connection = own.names.contains("Connection");
        visit::visit_signature(self, signature);
    }

    fn visit_path(&mut self, path: &syn::Path) {
        let segments: Vec<_> = path.segments.iter().map(|segment| segment.ident.to_string()).collect();
        self.paths.extend((segments.len() > 1).then(|| segments.join("::")));
        visit::visit_path(self, path);
    }

    fn visit_expr_method_call(&mut self, call: &syn::ExprMethodCall) {
        self.called_methods.insert(call.method.to_string());
        visit::visit_expr_method_call(self, call);
    }

    fn visit_macro(&mut self, call: &syn::Macro) {
        self.visit_path(&call.path);
        self.add_tokens(call.tokens.clone());
    }

    fn visit_lit_str(&mut self, literal: &syn::LitStr) {
        self.add_string(literal.value());
    }

    fn visit_ident(&mut self, ident: &syn::Ident) {
        self.names.insert(ident.to_string());
    }

    /// Comments are attributes too.
    fn visit_attribute(&mut self, _: &syn::Attribute) {}
}
