//! The explicit `.tra` files of the model checkers PRISM, Storm and MRMC, and their files of rewards.

use super::labels::Keys;
use super::sparse::{Entry, Format, MOST_STATES, Sparse, check_count, index};
use crate::error::{Error, Result};
use crate::text::{Row, Rows, decode};

/// Models with choices, which are no chains until a strategy is fixed.
const WITH_CHOICES: [&str; 7] = ["mdp", "ma", "pomdp", "ctmdp", "imdp", "smg", "lts"];

fn refuse_choices(kind: &str) -> Error {
    Error::input(format!(
        "this is a model with choices ({}), not a Markov chain; fix a strategy and export the DTMC or CTMC it induces",
        kind.to_uppercase()
    ))
}

/// What the lines above the transitions say.
#[derive(Default)]
struct Heading {
    rows: usize,
    discrete: Option<bool>,
    states: Option<usize>,
    transitions: Option<usize>,
    from_one: bool,
}

fn words(line: &str) -> Vec<&str> {
    line.split(|c: char| c.is_whitespace() || matches!(c, ',' | ';' | '"')).filter(|word| !word.is_empty()).collect()
}

impl Heading {
    fn take_kind(&mut self, kind: &str) -> Result<bool> {
        self.discrete = match kind {
            "dtmc" | "ctmc" => Some(kind == "dtmc"),
            _ if WITH_CHOICES.contains(&kind) => return Err(refuse_choices(kind)),
            _ => return Ok(false),
        };
        Ok(true)
    }

    /// From the first lines in lower case; `None` for another kind of file.
    fn of(opening: &str, named: bool) -> Result<Option<Self>> {
        let (mut heading, mut lines) = (Self::default(), Vec::new());
        for line in opening.lines().map(str::trim) {
            if let Some(kind) = line.strip_prefix("# transitions (") {
                heading.take_kind(kind.split(')').next().unwrap_or_default())?;
            } else if line.starts_with("@type:") {
                return Err(Error::input("Storm's .drn format is not read; export the transitions as a .tra file"));
            } else if !line.starts_with(['#', '%', '/']) && !words(line).is_empty() {
                lines.push(words(line));
            }
        }
        let listed = named || is_list(lines.get(1..).unwrap_or_default());
        for (place, line) in lines.iter().enumerate() {
            let counts: Option<Vec<usize>> = line.iter().map(|word| word.parse().ok()).collect();
            match (&line[..], counts.as_deref()) {
                (&[kind], _) if listed && place == 0 && heading.take_kind(kind)? => {}
                (&["states", count], _) if listed => (heading.states, heading.from_one) = (count.parse().ok(), true),
                (&["transitions", count], _) if heading.from_one || named => heading.transitions = count.parse().ok(),
                (_, Some(&[states, transitions])) if listed && heading.states.is_none() => {
                    (heading.states, heading.transitions) = (Some(states), Some(transitions));
                }
                (_, Some([_, _, _])) if named && place == 0 && is_choice(lines.get(1)) => {
                    return Err(refuse_choices("mdp"));
                }
                _ => break,
            }
            heading.rows += 1;
        }
        // Storm's rewards have no heading.
        Ok((heading.rows > 0 || named && lines.first().is_some_and(|own| is_transition(own))).then_some(heading))
    }
}

fn is_transition(words: &[&str]) -> bool {
    let numbers = words.iter().take_while(|word| word.parse::<f64>().is_ok()).count();
    numbers == 3 && words[..2].iter().all(|word| word.parse::<usize>().is_ok())
}

/// Whether the `lines` below the first are transitions. Fewer than four may be a dense matrix under a title.
fn is_list(lines: &[Vec<&str>]) -> bool {
    let has_header = lines.first().is_some_and(|words| words.len() > 2 && !is_transition(words));
    !has_header && lines.iter().take(5).filter(|words| is_transition(words)).count() >= 4
}

/// `state choice target probability`.
fn is_choice(line: Option<&Vec<&str>>) -> bool {
    line.and_then(|words| words.get(3)).is_some_and(|word| word.parse::<f64>().is_ok())
}

/// `None` if the file is of another kind. `named` is whether its name says that it is of this kind.
pub fn read(bytes: &[u8], named: bool) -> Result<Option<Sparse>> {
    let opening = decode(&bytes[..bytes.len().min(4096)]).to_lowercase();
    let Some(heading) = Heading::of(&opening, named)? else { return Ok(None) };
    let (mut rows, mut entries) = (Rows::open_bare(bytes)?, Vec::new());
    for _ in 0..heading.rows {
        rows.next_row()?;
    }
    while let Some(row) = rows.next_row()? {
        read_row(&row, &mut entries)?;
    }
    heading.transitions.map_or(Ok(()), |announced| check_count(announced, entries.len()))?;
    let format = Format::Transitions { discrete: heading.discrete };
    let Some(states) = heading.states.filter(|&states| states > 0) else {
        return Sparse::numbered(entries, format).map(Some);
    };
    let mentions = |state: usize| entries.iter().any(|own| own.row as usize == state || own.column as usize == state);
    let lowest = usize::from(!mentions(0) && (heading.from_one || mentions(states)));
    for entry in &entries {
        index(f64::from(entry.row.max(entry.column)), lowest, states.min(MOST_STATES), entry.line as usize)?;
    }
    Sparse::new(states.saturating_add(lowest), entries, Keys::Numbers { lowest }, format).map(Some)
}

/// `from to value`, or PRISM's row of `from value:to value:to`. The names of actions are passed over.
fn read_row(row: &Row, entries: &mut Vec<Entry>) -> Result<()> {
    let state = |value: f64| index(value, 0, MOST_STATES, row.line);
    let (from, line) = (state(row.number(0)?)?, row.line as u32);
    if row.cell(1).contains(':') || row.width() == 1 {
        for cell in row.cells().take(row.width()).skip(1) {
            let mut numbers = cell.split(':').map(|part| row.value(part));
            let (Some(Some(value)), Some(Some(to))) = (numbers.next(), numbers.next()) else {
                return Err(Error::input(format!("line {line}: `{cell}` is not of the form value:state")));
            };
            entries.push(Entry { row: from, column: state(to)?, line, value });
        }
    } else if row.value(row.cell(3)).is_some() {
        return Err(refuse_choices("mdp").within(format!("line {line} has four numbers")));
    } else {
        // Exact engines write fractions.
        let fraction =
            row.cell(2).split_once('/').and_then(|(above, below)| Some(row.value(above)? / row.value(below)?));
        let value = fraction.filter(|value| value.is_finite()).map_or_else(|| row.number(2), Ok)?;
        entries.push(Entry { row: from, column: state(row.number(1)?)?, line, value });
    }
    Ok(())
}
