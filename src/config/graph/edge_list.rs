//! A table with a line for each bond, as NetworkX, igraph, Gephi, SNAP, KONECT and spreadsheets save it.

use super::listing::{Listing, MISSING};
use crate::config::matrix_file::ends_of_header;
use crate::error::{Error, Result};
use crate::text::{Rows, commonest, counts_from, is_index_name};
use std::collections::HashMap;

/// The lines that are looked at to tell what the columns are.
const SAMPLED: usize = 2000;
/// Whole numbers from here on are seconds since 1970, and no weights.
const EARLIEST_TIMESTAMP: f64 = 1e8;

type Cells = (usize, Vec<String>);
type Attributes<'a> = Vec<(&'a str, f64)>;

fn number(cell: &str) -> Option<f64> {
    cell.parse().or_else(|_| cell.replacen(',', ".", 1).parse()).ok().filter(|own: &f64| own.is_finite())
}

fn is_comment(line: &str) -> bool {
    line.trim_start().starts_with(['#', '%'])
}

/// A quick test: a matrix has about as many lines as a line has numbers.
pub fn may_be_square(text: &str) -> bool {
    let mut lines = text.lines().filter(|line| !is_comment(line) && line.contains(char::is_numeric));
    lines.clone().next_back().is_some_and(|last| lines.nth(last.len()).is_none())
}

/// Takes off what ends a line: a comment, or the dictionary that NetworkX writes. The lines stay in their places.
fn bare(text: &str) -> (String, HashMap<usize, Attributes<'_>>) {
    let (mut kept, mut dictionaries) = (String::with_capacity(text.len()), HashMap::new());
    for (place, mut line) in text.split('\n').flat_map(|own| own.trim_end_matches('\r').split('\r')).enumerate() {
        if let Some((ends, inner)) = line.split_once('{').filter(|own| !is_comment(line) && own.1.contains('}')) {
            // NumPy's numbers are written as np.float64(2.5).
            let value =
                |text: &str| text.trim_end_matches([')', ' ']).rsplit('(').next().and_then(|own| number(own.trim()));
            let pairs = inner.split('}').next().unwrap_or_default().split(',').filter_map(|pair| pair.split_once(':'));
            let named =
                pairs.map(|(name, text)| (name.trim_matches([' ', '\'', '"']), value(text).unwrap_or(f64::NAN)));
            dictionaries.insert(place + 1, named.collect());
            line = ends.trim_end_matches(['"', ' ', ',', ';', '\t']);
        }
        // NetworkX writes the nodes of a grid as (0, 1), without quotes.
        let quoted =
            (line.starts_with('(') && !line.contains('"')).then(|| line.replace('(', "\"(").replace(')', ")\""));
        let line = quoted.as_deref().unwrap_or(line);
        let is_remark = |&(at, _): &(usize, &str)| {
            at > 0
                && line[..at].ends_with([' ', '\t'])
                && line[..at].matches('"').count().is_multiple_of(2)
                && !line[at + 1..].starts_with(char::is_numeric)
        };
        kept.extend([&line[..line.match_indices('#').find(is_remark).map_or(line.len(), |own| own.0)], "\n"]);
    }
    (kept, dictionaries)
}

struct Layout {
    first_line: usize,
    ends: [usize; 2],
    /// Of all columns.
    names: Vec<String>,
    has_header: bool,
}

/// Whether the `top` row is the `0,1,2` that pandas writes above columns without names. `None` if it may be.
fn is_made_up(top: &[String], rest: &[Cells]) -> Option<bool> {
    let has_corner = top[0].is_empty();
    if !counts_from(0, &top[usize::from(has_corner)..]) {
        return Some(false);
    }
    let all = |test: &dyn Fn(&[String]) -> bool| !rest.is_empty() && rest.iter().all(|own| test(&own.1));
    let has_floats = (0..top.len()).any(|at| all(&|row| row.get(at).is_some_and(|own| own.contains('.'))));
    let is_repeated = rest.iter().any(|own| own.1.starts_with(&top[..2]));
    (has_corner || has_floats || is_repeated || all(&|row| number(&row[0]).is_none())).then_some(true)
}

/// The place of the first bond among the `rows`, and the header above it.
fn top(rows: &[Cells], has_commas: bool, notes: &mut Vec<String>) -> (usize, Option<Vec<String>>) {
    let numbers = |row: &Cells| row.1.iter().filter(|cell| number(cell).is_some()).count();
    let (usual, width) = (commonest(rows.iter().map(numbers)), commonest(rows.iter().map(|own| own.1.len())));
    let is_node =
        |cell: &String, from: usize| rows[from..].iter().any(|own| own.1.iter().take(3).any(|own| own == cell));
    let is_bond = |at: usize| {
        let is_alike = numbers(&rows[at]) >= usual.min(2) && (usual > 1 || rows[at].1.len() == width);
        let begins_alike = usual < 2 || rows[at].1.iter().take(2).any(|own| number(own).is_some() || own.is_empty());
        rows[at].1.len() > 1
            && ends_of_header(&rows[at].1).is_none()
            && (is_alike && (begins_alike || rows[at].1.len() == width)
                || usual < 2 && rows[at].1[..2].iter().any(|own| !own.is_empty() && is_node(own, at + 1)))
    };
    let Some(first) = (0..rows.len()).find(|&at| is_bond(at)) else { return (rows.len(), None) };
    // A row of units may stand between the names and the bonds.
    let named = rows[..first].iter().map(|own| &own.1).rfind(|own| ends_of_header(own).is_some());
    let above = named.or(first.checked_sub(1).map(|at| &rows[at].1).filter(|own| own.len() + 1 >= width.max(3)));
    let ((line, cells), rest) = (&rows[first], &rows[first + 1..]);
    let is_header = match above {
        Some(_) => return (first, above.cloned()),
        None if !has_commas || rest.is_empty() => Some(false),
        None if usual == 0 => Some(!cells[..2].iter().any(|own| is_node(own, first + 1))),
        None => is_made_up(cells, rest),
    };
    notes.extend(match is_header {
        Some(true) => Some(format!("line {line} is taken for a header; if it is a bond, put source,target above it")),
        None => Some(format!("line {line} is taken for a bond; if it is pandas' header, start it with #")),
        Some(false) => None,
    });
    if is_header == Some(true) { (first + 1, Some(cells.clone())) } else { (first, None) }
}

fn layout(rows: &[Cells], comments: &[&str], has_commas: bool, notes: &mut Vec<String>) -> Result<Layout> {
    let (first, header) = top(rows, has_commas, notes);
    let data = &rows[first..];
    let width =
        data.iter().map(|own| own.1.len()).max().ok_or_else(|| Error::input("has no bond; give at least one"))?;
    let words = |line: &&str| {
        let words = line.split([' ', '\t', ',', ';', '#', '%']).filter(|own| !own.is_empty()).map(String::from);
        Some(Vec::from_iter(words)).filter(|words| words.len() == width && ends_of_header(words).is_some())
    };
    let mut names = header.or_else(|| comments.iter().rev().find_map(words)).unwrap_or_default();
    // R gives its column of row numbers no name, not even an empty one.
    if names.len() + 1 == width && counts_from(1, &Vec::from_iter(data.iter().map(|own| &own.1[0]))) {
        names.insert(0, String::new());
    }
    let is_index = |at: usize| {
        let name = names.get(at).map(|own| own.to_lowercase());
        name.is_some_and(|own| is_index_name(&own) || own == "id" || own.starts_with("edge") && own.ends_with("id"))
    };
    let is_late = |cell: &String| number(cell).is_some_and(|own| own >= EARLIEST_TIMESTAMP && own.fract() == 0.0);
    let is_time = |at: usize| data.iter().all(|own| own.1.get(at).is_some_and(is_late));
    let skipped = usize::from(width > 2 && (is_index(0) || is_time(0) && !is_time(1)));
    let ends = ends_of_header(&names).unwrap_or([skipped, skipped + 1]);
    let has_header = !names.is_empty() && !counts_from(0, &names[usize::from(is_index(0))..]);
    let name = |at: usize| match names.get(at).filter(|_| has_header) {
        _ if is_index(at) => String::new(),
        Some(name) => name.clone(),
        None if is_time(at) => "timestamp".into(),
        None => format!("column {}", at + 1),
    };
    Ok(Layout { first_line: data[0].0, ends, names: (0..width.max(names.len())).map(name).collect(), has_header })
}

/// `1.0` and `1` are one node. Ids too long for a float are kept as they are written.
fn id(cell: &str, is_numbered: bool, line: usize) -> Result<String> {
    match number(cell) {
        _ if ["", "NaN", "nan", "n/a", "N/A", "#N/A"].contains(&cell) => {
            Err(Error::input(format!("line {line}: a bond needs two nodes")))
        }
        _ if cell.bytes().all(|own| own.is_ascii_digit()) && (!cell.starts_with('0') || !is_numbered) => {
            Ok(cell.into())
        }
        Some(own) if own >= 0.0 && own.fract() == 0.0 => Ok(own.to_string()),
        Some(own) if is_numbered => {
            Err(Error::input(format!("line {line}: {own} is not a site; give whole numbers from 0, or names")))
        }
        _ => Ok(cell.into()),
    }
}

pub fn read(text: &str, is_literal: bool) -> Result<Listing> {
    let ((text, dictionaries), mut listing) = (bare(text), Listing::default());
    let comments = Vec::from_iter(text.lines().take(SAMPLED).filter(|line| is_comment(line)));
    let (mut rows, mut sample) = (Rows::open_with_names(text.as_bytes())?, Vec::new());
    while sample.len() < SAMPLED
        && let Some(row) = rows.next_row()?
    {
        sample.push((row.line, row.cells().take(row.width()).map(String::from).collect()));
    }
    let has_commas = !rows.is_blank_separated() && !is_literal;
    let Layout { first_line, ends, names, has_header } = layout(&sample, &comments, has_commas, &mut listing.notes)?;
    let said = comments.iter().flat_map(|line| line.split(|own: char| !own.is_alphabetic())).map(str::to_lowercase);
    let said = Vec::from_iter(said.filter(|word| !is_literal && !word.is_empty()).take(40));
    let says = |words: [&str; 2]| said.iter().any(|own| words.contains(&own.as_str()));
    // KONECT numbers each of the two kinds of node from 1.
    let is_bipartite = said.first().is_some_and(|own| own == "bip");
    listing.directed = says(["sym", "undirected"]).then_some(false).or(says(["asym", "directed"]).then_some(true));
    listing.notes.extend(is_bipartite.then(|| "it is bipartite, so its two columns hold different nodes".into()));
    let others = Vec::from_iter((0..names.len()).filter(|at| !ends.contains(at) && !names[*at].is_empty()));
    // Beside ends that are named as such, a weight must be named as such too.
    let is_by_place = !has_header || others.len() == 1 && ends_of_header(&names).is_none();
    listing.likely_weight = others.iter().find(|&&at| is_by_place && at > ends[1]).map(|&at| names[at].clone());
    let data = sample.iter().filter(|own| own.0 >= first_line);
    let is_numbered = data.flat_map(|own| ends.map(|at| own.1.get(at))).flatten().all(|own| number(own).is_some());
    let mut rows = Rows::open_with_names(text.as_bytes())?;
    while let Some(row) = rows.next_row()? {
        let is_header_again = has_header && ends.iter().all(|&at| row.cell(at) == names[at]);
        let is_total = row.cell(ends[1]).is_empty() && row.cell(0).to_lowercase().contains("total");
        if row.line < first_line || is_header_again || is_total {
            continue;
        }
        if row.width() > names.len().max(3) || !has_header && row.width() > 4 {
            return Err(Error::input(format!(
                "line {} has {} values; a bond is two nodes, and perhaps a weight and a time. Name further columns in a header",
                row.line,
                row.width()
            )));
        }
        let [first, second] = ends.map(|at| id(row.cell(at), is_numbered, row.line));
        let [first, second] =
            if is_bipartite { [format!("left {}", first?), format!("right {}", second?)] } else { [first?, second?] };
        listing.add([&first, &second], row.line)?;
        for (at, cell) in row.cells().enumerate().filter(|(at, _)| !ends.contains(at)) {
            let name = names.get(at).map_or("column 3", String::as_str);
            listing.likely_weight = listing.likely_weight.take().or_else(|| (at >= names.len()).then(|| name.into()));
            // Gephi has a column that says this of each bond.
            if let Some(kind) = ["undirected", "directed"].iter().position(|own| cell.eq_ignore_ascii_case(own)) {
                listing.directed = Some(kind == 1).filter(|_| !is_literal);
            } else if !name.is_empty() {
                listing.set(
                    name,
                    if cell.is_empty() { MISSING } else { row.value(cell).or(number(cell)).unwrap_or(f64::NAN) },
                );
            }
        }
        dictionaries.get(&row.line).into_iter().flatten().for_each(|&(name, value)| listing.set(name, value));
    }
    Ok(listing)
}
