//! Finds where the data begin, and the names of their columns: in a row, or in comments as NumPy, Colvars, LAMMPS,
//! PLUMED and GROMACS write them.

use super::dialect::commonest;
use super::lines::{COMMENT_MARKS, Line};
use super::number::{self, counts_from};
use super::records::{Record, Splitter};
use super::restart::Restart;
use crate::error::{Error, Result};

/// Whether a column of this name holds the index that pandas or R put before the data.
pub fn is_index_name(name: &str) -> bool {
    name.is_empty() || name.eq_ignore_ascii_case("index") || name.to_lowercase().starts_with("unnamed: ")
}

#[derive(Default)]
pub struct Header {
    pub line: usize,
    pub names: Vec<String>,
    /// From a comment of no known form, which may be mere prose with the right number of words.
    pub loose: bool,
}

/// The top of a table.
pub struct Top {
    pub first_line: usize,
    pub header: Header,
    /// The usual number of cells in a row.
    pub columns: usize,
    /// How many of them are numbers.
    pub numbers: usize,
    /// The rows of data among the lines that were looked at.
    pub rows: usize,
    /// Titles and headers.
    pub skipped: Vec<Line>,
}

/// `#! FIELDS time dist`.
fn plumed(comment: &Line) -> Option<Header> {
    let mut words = comment.text.trim_start_matches(['#', '!', ' ']).split_whitespace();
    let marked = comment.text.contains("#!") && words.next()?.eq_ignore_ascii_case("FIELDS");
    marked.then(|| Header { line: comment.number, names: words.map(str::to_string).collect(), loose: false })
}

/// `@ s0 legend "Bond"` names the second column, and the label of the x axis the first.
fn gromacs(comments: &[Line], width: usize) -> Option<Header> {
    let (mut names, mut line, mut y_label) = (vec![String::new(); width], None, None);
    for comment in comments {
        let Some((command, text)) = comment.text.trim().strip_prefix('@').and_then(|rest| rest.split_once('"')) else {
            continue;
        };
        let (command, text) = (command.to_lowercase(), text.trim_end_matches('"').trim().to_string());
        let set = match command.split_whitespace().collect::<Vec<_>>()[..] {
            [set, "legend"] => set.strip_prefix('s').and_then(|set| set.parse::<usize>().ok()),
            ["legend", "string", set] => set.parse().ok(),
            ["xaxis", "label"] if width > 1 => {
                names[0] = text;
                continue;
            }
            ["yaxis", "label"] => {
                y_label = Some((comment.number, text));
                continue;
            }
            _ => None,
        };
        if let Some(name) = set.and_then(|set| names.get_mut(set.saturating_add(1))) {
            (*name, line) = (text, Some(comment.number));
        }
    }
    if let (None, 2, Some((number, label))) = (line, width, y_label) {
        (names[1], line) = (label, Some(number));
    }
    Some(Header { line: line?, names, loose: false })
}

/// The headers that a run of comments may hold for rows of `width` cells, the likeliest first.
pub fn in_comments(comments: &[Line], width: usize, splitter: &mut Splitter) -> Vec<Header> {
    if let Some(header) = comments.iter().rev().find_map(plumed).or_else(|| gromacs(comments, width)) {
        return vec![header];
    }
    let mut found = Vec::new();
    for comment in comments.iter().rev().filter(|comment| comment.text.contains(char::is_alphanumeric)) {
        let text = comment.text.trim_start_matches(|c: char| COMMENT_MARKS.contains(&c) || c == '/' || c == ' ');
        let introduces = |word: &str| ["columns", "fields"].contains(&word.trim().to_lowercase().as_str());
        let text = text.split_once(':').filter(|(word, _)| introduces(word)).map_or(text, |(_, rest)| rest);
        // A comment need not use the separator of the data.
        let by = |separator: &str| -> Vec<String> {
            text.split(separator).map(str::trim).filter(|name| !name.is_empty()).map(str::to_string).collect()
        };
        let (own, listed) = (splitter.names(text), by(","));
        let first = if splitter.separator == b' ' && listed.len() == width { listed.clone() } else { own.clone() };
        for names in [first, own, listed, by("\t"), by("  "), by(" ")] {
            found.push(Header { line: comment.number, names, loose: true });
        }
    }
    found
}

/// The header among `comments` that goes on from the names `first`, above rows of `width` cells.
pub fn later_in_comments(comments: &[Line], width: usize, first: &[String], splitter: &mut Splitter) -> Option<Header> {
    in_comments(comments, width, splitter).into_iter().find(|header| {
        let words = header.names.iter().all(|name| number::parse(name, false).is_none());
        !header.loose || words && header.names.len() == width && Restart::new(0, first, &header.names).resembles_first()
    })
}

/// The header that a row is, if it goes on from the names `first`.
pub fn later_in_row(record: &Record, first: &[String], decimal_comma: bool) -> Option<Header> {
    let row = record.row(decimal_comma);
    let repeats = row.width() == first.len() && row.cells().zip(first).all(|(cell, name)| cell == name);
    if first.is_empty() || !repeats && row.cells().rev().any(|cell| row.value(cell).is_some()) {
        return None;
    }
    let mut names = record.names();
    // R and pandas give the index no name.
    if first.first().is_some_and(String::is_empty) && names.len() + 1 == first.len() && first[1..].contains(&names[0]) {
        names.insert(0, String::new());
    }
    Restart::new(0, first, &names).shares_a_name().then_some(Header { line: row.line, names, loose: false })
}

fn comments_of(records: &[Record]) -> Vec<Line> {
    records.iter().filter(|record| record.line.is_comment()).map(|record| record.line.clone()).collect()
}

/// The records before a second header. Later ones may be of another width, and must not pass for the usual.
fn first_part<'a>(records: &'a [Record], decimal_comma: bool, splitter: &mut Splitter) -> &'a [Record] {
    let is_data = |record: &Record| 2 * record.row(decimal_comma).count_numbers() > record.row(false).width();
    let data: Vec<usize> = (0..records.len()).filter(|&at| is_data(&records[at])).collect();
    let Some(&start) = data.first() else { return records };
    let rows: Vec<&Record> = data.iter().map(|&at| &records[at]).collect();
    let first = names(&records[..start], &rows, records[start].spans.len(), splitter).names;
    for pair in data.windows(2).skip(1) {
        let (between, width) = (&records[pair[0] + 1..pair[1]], records[pair[1]].row(false).width());
        if between
            .iter()
            .any(|record| !record.spans.is_empty() && later_in_row(record, &first, decimal_comma).is_some())
            || later_in_comments(&comments_of(between), width, &first, splitter).is_some()
        {
            return &records[..=pair[0]];
        }
    }
    records
}

/// `(s), [m], -`.
fn are_units(cells: &[String]) -> bool {
    let is_unit = |cell: &String| cell.starts_with(['(', '[']) && cell.ends_with([')', ']']);
    (cells.iter().any(is_unit) || cells.len() > 1)
        && cells.iter().all(|cell| is_unit(cell) || cell.is_empty() || cell == "-")
}

/// The last row or comment `above` the data that has a name for each of their columns.
fn names(above: &[Record], data: &[&Record], columns: usize, splitter: &mut Splitter) -> Header {
    let top = data[0].row(false);
    let fits = |header: &Header| (top.width()..=columns.max(top.width())).contains(&header.names.len());
    let rows = || above.iter().rev().filter(|record| !record.spans.is_empty());
    let header = |record: &Record| Header { line: record.line.number, names: record.names(), loose: false };
    let mut fitting = rows().map(header).filter(fits);
    // A row of units may stand between the names and the data.

    let nearest = fitting.next();
    let named = nearest.map(|own| if are_units(&own.names) { fitting.next().unwrap_or(own) } else { own });
    // R's `write.table` and pandas' `to_string` give the column of labels no name, not even an empty one.
    let beside_labels = || {
        let record = rows().next().filter(|record| record.row(false).width() + 1 == top.width())?;
        let labels: Vec<&str> = data.iter().map(|record| record.row(false).cell(0)).collect();
        let indent = |record: &Record| record.line.text.len() - record.line.text.trim_start().len();
        let indented = indent(record) > 0 && indent(data[0]) == 0;
        let numbered = indented && (counts_from(0, &labels) || counts_from(1, &labels));
        let worded = data[0].line.text.starts_with('"') || labels[0].starts_with(char::is_alphabetic);
        (numbered || worded).then(|| Header { names: [vec![String::new()], record.names()].concat(), ..header(record) })
    };
    named
        .or_else(beside_labels)
        .or_else(|| in_comments(&comments_of(above), top.width(), splitter).into_iter().find(fits))
        .unwrap_or_default()
}

/// Whether `record`, just above the data, is a row with a gap or a word in place of a number, and not a title.
fn is_damaged(record: &Record, below: &Record, decimal_comma: bool) -> bool {
    let (row, below) = (record.row(decimal_comma), below.row(decimal_comma));
    let is_gap = |cell: &str| {
        ["nan", "na", "n/a", "#n/a", "null", "inf", "-inf", "-", "?"].contains(&cell.to_lowercase().as_str())
    };
    let aligned =
        row.cells().zip(below.cells()).any(|(own, other)| row.value(own).is_some() && below.value(other).is_some());
    let whole = row.cells().len() == below.cells().len()
        && row.cells().filter(|cell| !cell.is_empty()).count() <= 2 * row.count_numbers() + 1;
    row.cells().any(is_gap) && !are_units(&record.names()) || aligned && whole
}

/// Whether `record` is a row like `below`, whose only number is lost or spoilt, under the header `above`.
fn lost_its_number(above: &Record, record: &Record, below: &Record, decimal_comma: bool) -> bool {
    let [above, row, below] = [above, record, below].map(|record| record.row(decimal_comma));
    let is_figure = |word: &str| word.contains(char::is_numeric) && !word.contains(char::is_alphabetic);
    let is_spoilt = |cell: &str| {
        cell.is_empty()
            || cell.starts_with('#')
            || is_figure(cell)
            || below.width() > 1 && cell.split(' ').any(is_figure)
    };
    let like = |(own, other): (&str, &str)| if below.value(other).is_some() { is_spoilt(own) } else { !own.is_empty() };
    (above.width(), above.count_numbers(), below.count_numbers()) == (below.width(), 0, 1)
        && row.cells().len() == below.cells().len()
        && row.cells().zip(below.cells()).all(like)
}

/// `,0,1,2`: pandas numbers columns that have no names, and leaves the corner above its index empty.
fn numbers_the_columns(record: &Record, below: &Record) -> bool {
    let (names, below) = (record.names(), below.row(false));
    let is_corner =
        |name: &String| is_index_name(name) || name.starts_with(char::is_alphabetic) && below.cell(0) == "0";
    let corners = names.iter().take_while(|name| is_index_name(name)).count().max(1);
    names.first().is_some_and(is_corner) && !below.cell(0).is_empty() && counts_from(0, &names[corners..])
}

/// Whatever comes before the first row that has the usual count of numbers is a title or a header.
pub fn find_top(records: &[Record], decimal_comma: bool, splitter: &mut Splitter) -> Result<Top> {
    let records = first_part(records, decimal_comma, splitter);
    let rows: Vec<&Record> = records.iter().filter(|record| !record.spans.is_empty()).collect();
    let counts: Vec<usize> = rows.iter().map(|record| record.row(decimal_comma).count_numbers()).collect();
    let usual = commonest(counts.iter().copied().filter(|&count| count > 0));
    let whole =
        counts.iter().position(|&count| count >= usual.max(1)).ok_or_else(|| Error::input("it holds no numbers"))?;
    let is_data = |&at: &usize| {
        is_damaged(rows[at], rows[whole], decimal_comma)
            || at > 0 && lost_its_number(rows[at - 1], rows[at], rows[whole], decimal_comma)
    };
    let mut first = whole - (0..whole).rev().take_while(is_data).count();
    first += usize::from(rows.get(first + 1).is_some_and(|below| numbers_the_columns(rows[first], below)));
    let (first_line, data) = (rows[first].line.number, &rows[first..]);
    let columns = commonest(data.iter().map(|record| record.spans.len()));
    let above = &records[..records.partition_point(|record| record.line.number < first_line)];
    let skipped = rows[..first].iter().map(|record| record.line.clone()).collect();
    Ok(Top {
        first_line,
        header: names(above, data, columns, splitter),
        columns,
        numbers: usual,
        rows: data.len(),
        skipped,
    })
}
