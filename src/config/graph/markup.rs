//! GraphML and GML.

use super::listing::Listing;
use crate::error::{Error, Result};
use crate::text::xml::refusal;
use roxmltree::{Document, Node};
use std::collections::HashMap;

/// The attributes of a node that name it, best first.
const NAMES: [&str; 2] = ["name", "label"];

fn number(text: &str) -> f64 {
    text.trim().parse().unwrap_or(f64::NAN)
}

fn children<'a, 'i>(node: Node<'a, 'i>, name: &'static str) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(move |child| child.tag_name().name() == name)
}

impl Listing {
    fn declare(&mut self, nodes: Vec<(&str, Option<&str>)>) -> Result<()> {
        nodes.iter().try_for_each(|own| self.node(own.0).map(drop))?;
        if self.nodes.len() < nodes.len() {
            return Err(Error::input("two of its nodes have one id; give each its own"));
        }
        self.labels = nodes.iter().map(|own| own.1.map(String::from)).collect();
        self.is_declared = true;
        Ok(())
    }
}

pub fn graphml(document: &Document) -> Result<Listing> {
    let (root, mut listing) = (document.root_element(), Listing::default());
    let graphs = Vec::from_iter(root.descendants().filter(|own| own.tag_name().name() == "graph"));
    let (&[graph], "graphml") = (&graphs[..], root.tag_name().name()) else {
        return Err(refusal(root, "expected <graphml> with one <graph> in it; save the graph as GraphML or GML"));
    };
    if let Some(edge) = children(graph, "hyperedge").next() {
        return Err(refusal(edge, "a hyperedge is no bond; give edges of two nodes"));
    }
    let (mut names, mut defaults) = (HashMap::new(), Vec::new());
    for key in children(root, "key") {
        let name = key.attribute("attr.name").or(key.attribute("id")).unwrap_or_default();
        names.insert(key.attribute("id"), name);
        let default = children(key, "default").find_map(|own| own.text());
        defaults.extend(default.filter(|_| key.attribute("for") != Some("node")).map(|own| (name, own)));
    }
    let data = |node| children(node, "data").filter_map(|own| Some((*names.get(&own.attribute("key"))?, own.text()?)));
    let name_of = |node| NAMES.iter().find_map(|name| data(node).find(|own| own.0.eq_ignore_ascii_case(name)));
    let declared = |node: Node<'_, '_>| node.has_attribute("id");
    let nodes = children(graph, "node").filter(|&node| declared(node));
    listing
        .declare(nodes.map(|own| (own.attribute("id").unwrap_or_default(), name_of(own).map(|own| own.1))).collect())?;
    let usual = graph.attribute("edgedefault") == Some("directed");
    for edge in children(graph, "edge") {
        let (Some(source), Some(target)) = (edge.attribute("source"), edge.attribute("target")) else {
            return Err(refusal(edge, "an edge needs a source and a target"));
        };
        let is_directed = edge.attribute("directed").map_or(usual, |own| matches!(own, "true" | "1"));
        if *listing.directed.get_or_insert(is_directed) != is_directed {
            return Err(refusal(edge, "some edges are directed and some are not; list the latter in both directions"));
        }
        listing.add([source, target], 0)?;
        defaults.iter().copied().chain(data(edge)).for_each(|(name, text)| listing.set(name, number(text)));
    }
    Ok(listing)
}

/// Words, texts in quotes, and brackets.
fn tokens(mut text: &str) -> impl Iterator<Item = &str> {
    std::iter::from_fn(move || {
        text = text.trim_start();
        while text.starts_with('#') {
            text = text.split_once('\n').map_or("", |own| own.1.trim_start());
        }
        let length = match text.chars().next()? {
            '[' | ']' => 1,
            '"' => text[1..].find('"').map_or(text.len(), |end| end + 2),
            _ => text.find(|own: char| own.is_whitespace() || "[]".contains(own)).unwrap_or(text.len()),
        };
        let token;
        (token, text) = text.split_at(length);
        Some(token)
    })
}

pub fn is_gml(text: &str) -> bool {
    Vec::from_iter(tokens(text).take(12)).windows(2).any(|own| own[0].eq_ignore_ascii_case("graph") && own[1] == "[")
}

/// GML writes all but ASCII as HTML does.
fn unescaped(text: &str) -> String {
    let wrapped = format!("<a>{text}</a>");
    let parsed = text.contains('&').then(|| Document::parse(&wrapped).ok()).flatten();
    parsed.as_ref().and_then(|own| own.root_element().text()).unwrap_or(text).into()
}

pub fn gml(text: &str) -> Result<Listing> {
    let (mut tokens, mut open, mut directed) = (tokens(text), Vec::<String>::new(), false);
    let (mut nodes, mut edges, mut keys) = (Vec::new(), Vec::new(), Vec::<(&str, &str)>::new());
    while let Some(key) = tokens.next() {
        let value = if key == "]" { "" } else { tokens.next().unwrap_or_default() };
        match (key, value, Vec::from_iter(open.iter().take(3).map(String::as_str)).as_slice()) {
            ("]", _, ["graph", "node"]) => nodes.push(std::mem::take(&mut keys)),
            ("]", _, ["graph", "edge"]) => edges.push(std::mem::take(&mut keys)),
            ("]", ..) | (_, "[", _) => {}
            (_, _, ["graph", "node" | "edge"]) => keys.push((key, value.trim_matches('"'))),
            (_, _, ["graph"]) if key.eq_ignore_ascii_case("directed") => directed = value != "0",
            _ => {}
        }
        match (key, value) {
            ("]", _) => drop(open.pop()),
            (_, "[") => open.push(key.to_lowercase()),
            _ => {}
        }
    }
    if !open.is_empty() {
        return Err(Error::input("a `[` is never closed; the file may be cut short"));
    }
    fn get<'a>(keys: &[(&str, &'a str)], name: &str) -> Result<&'a str> {
        let found = keys.iter().find(|own| own.0.eq_ignore_ascii_case(name));
        found.map(|own| own.1).ok_or_else(|| Error::input(format!("a node or an edge has no `{name}`")))
    }
    let mut listing = Listing { directed: Some(directed), ..Listing::default() };
    let named = nodes.iter().map(|keys| Ok((get(keys, "id")?, NAMES.iter().find_map(|name| get(keys, name).ok()))));
    listing.declare(named.collect::<Result<_>>()?)?;
    listing.labels.iter_mut().flatten().for_each(|label| *label = unescaped(label));
    for keys in &edges {
        listing.add([get(keys, "source")?, get(keys, "target")?], 0)?;
        let is_own = |name: &str| !["source", "target", "id", "key"].contains(&name.to_lowercase().as_str());
        keys.iter().filter(|own| is_own(own.0)).for_each(|(name, text)| listing.set(name, number(text)));
    }
    Ok(listing)
}
