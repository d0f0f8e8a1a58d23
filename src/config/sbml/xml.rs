//! The elements and attributes of an SBML file.

use crate::error::Result;
use crate::model::network::LARGEST_COUNT;
use roxmltree::Node;

pub use crate::text::xml::refusal;

pub fn elements<'a, 'i>(node: Node<'a, 'i>) -> impl Iterator<Item = Node<'a, 'i>> {
    node.children().filter(|child| {
        child.is_element() && !matches!(child.tag_name().name(), "notes" | "annotation" | "annotation-xml")
    })
}

pub fn child<'a, 'i>(node: Node<'a, 'i>, name: &str) -> Option<Node<'a, 'i>> {
    elements(node).find(|child| child.tag_name().name() == name)
}

/// The members of `<listOf…>`.
pub fn list<'a, 'i>(node: Node<'a, 'i>, name: &str) -> impl Iterator<Item = Node<'a, 'i>> + use<'a, 'i> {
    child(node, name).into_iter().flat_map(elements)
}

pub fn flag(node: Node, name: &str) -> bool {
    matches!(node.attribute(name).map(str::trim), Some("true" | "1"))
}

pub fn number(node: Node, name: &str) -> Result<Option<f64>> {
    let parse =
        |text: &str| text.trim().parse().map_err(|_| refusal(node, format!("{name}=\"{text}\" is not a number")));
    node.attribute(name).map(parse).transpose()
}

pub fn id<'a>(node: Node<'a, '_>) -> &'a str {
    ["variable", "symbol", "id"].into_iter().find_map(|name| node.attribute(name)).unwrap_or_default()
}

/// The count that `value` is, up to the rounding of floats. Only 0 is 0: an amount in moles may be tiny.
pub fn nearest_whole(value: f64) -> Option<f64> {
    ((0.0..=LARGEST_COUNT).contains(&value) && (value - value.round()).abs() <= 1e-9 * value).then(|| value.round())
}
