//! XML files, within a limit on their depth.

use crate::error::{Error, Result};
use roxmltree::{Document, Node};

/// Levels of elements in a file. The parser recurses, so this is checked first.
const DEEPEST: usize = 400;

pub fn refusal(node: Node, message: impl std::fmt::Display) -> Error {
    Error::input(format!("line {}: {message}", node.document().text_pos_at(node.range().start).row))
}

/// The length of the tag that `text` begins with, before its `>`. The values of attributes may hold that sign.
fn tag_length(text: &str) -> Option<usize> {
    let mut quote = None;
    text.bytes().position(|byte| {
        if matches!(byte, b'"' | b'\'') && quote.is_none_or(|open| open == byte) {
            quote = quote.xor(Some(byte));
        }
        byte == b'>' && quote.is_none()
    })
}

pub fn parse(text: &str) -> Result<Document<'_>> {
    let (mut depth, mut rest) = (0usize, text);
    while let Some((_, tag)) = rest.split_once('<') {
        let closing = [("!--", "-->"), ("![CDATA[", "]]>"), ("?", "?>")].into_iter().find(|own| tag.starts_with(own.0));
        let Some(length) = closing.map_or_else(|| tag_length(tag), |own| tag.find(own.1)) else { break };
        if tag.starts_with('/') {
            depth = depth.saturating_sub(1);
        } else if !tag.starts_with(['!', '?']) && !tag[..length].ends_with('/') {
            depth += 1;
        }
        if depth > DEEPEST {
            return Err(Error::input(format!("its elements are nested deeper than the limit of {DEEPEST}")));
        }
        rest = &tag[length..];
    }
    Document::parse(text.trim_start()).map_err(|error| Error::input(format!("not valid XML: {error}")))
}
