//! How a file tells its states apart, and which labels of two lists mean the same state.

use crate::text::counts_from;
use std::collections::HashMap;

#[derive(Clone)]
pub enum Keys {
    /// Every state, in order.
    Order,
    /// In order, but perhaps without the last ones.
    Leading,
    /// By the numbers that the file gives them.
    Numbers { lowest: usize },
    /// By labels, in an order that counts where the labels cannot. Labels that are not `sure` may be a title's words.
    Labels { names: Vec<String>, sure: bool },
    /// By names alone: the order is that of their first mention.
    Names(Vec<String>),
}

pub enum Match {
    /// For each label, its place in the other list.
    All(Vec<usize>),
    /// This label is repeated, or has no partner where others have.
    Partly(String),
    Nothing,
}

/// Whether these are the labels that pandas, R or MATLAB make up, which say no more than the order does.
pub fn are_made_up(labels: &[String]) -> bool {
    let numbers: Vec<&str> = labels.iter().map(|label| label.trim_start_matches(|c: char| !c.is_numeric())).collect();
    counts_from(0, &numbers) || counts_from(1, &numbers)
}

pub fn whole_numbers(labels: &[String]) -> Option<Vec<usize>> {
    let whole = |value: &f64| value.fract() == 0.0 && (0.0..1e15).contains(value);
    labels.iter().map(|label| label.parse::<f64>().ok().filter(whole).map(|value| value as usize)).collect()
}

/// The places, from 0, of labels that are the numbers from 0 or from 1 in any order.
pub fn permutation(labels: &[String]) -> Option<Vec<usize>> {
    let numbers = whole_numbers(labels)?;
    let mut sorted = numbers.clone();
    sorted.sort_unstable();
    let first = sorted.first().copied().filter(|&first| first <= 1)?;
    sorted.into_iter().eq(first..first + labels.len()).then(|| numbers.iter().map(|number| number - first).collect())
}

/// In lower case, with one mark for all that is no letter or digit, and numbers in one form.
fn plain(labels: &[String]) -> Vec<String> {
    let plain = |label: &String| match label.parse::<f64>() {
        Ok(value) => value.to_string(),
        Err(_) => label.to_lowercase().replace([' ', '.', '_', '-'], "_"),
    };
    labels.iter().map(plain).collect()
}

/// Also without what all begin with, as in `to idle` and `to busy`, or R's `X1` and `X2`.
fn stems(labels: &[String]) -> Vec<String> {
    let labels = plain(labels);
    let Some(first) = labels.first().filter(|_| labels.len() > 1) else { return labels };
    let is_border = |at: usize| first[..at].ends_with(['_', ':']) || first[at..].starts_with(char::is_numeric);
    let is_shared = |at: usize| labels.iter().all(|label| label.starts_with(&first[..at]));
    let before_digits = first.char_indices().take_while(|&(at, _)| !first[..at].ends_with(char::is_numeric));
    let cut = before_digits.map(|(at, _)| at).filter(|&at| is_border(at) && is_shared(at)).last().unwrap_or(0);
    labels.iter().map(|label| label[cut..].to_string()).collect()
}

/// Finds each of `labels` among `known`: as written, or else in ever looser forms.
pub fn find(labels: &[String], known: &[String]) -> Match {
    if labels == known {
        return Match::All((0..labels.len()).collect());
    }
    let mut found = Match::Nothing;
    for form in [<[String]>::to_vec, plain, stems] {
        let mut unused: HashMap<String, usize> = form(known).into_iter().zip(0..).collect();
        let places: Vec<Option<usize>> = form(labels).iter().map(|label| unused.remove(label)).collect();
        match places.iter().position(Option::is_none) {
            None => return Match::All(places.into_iter().flatten().collect()),
            Some(odd) if places.iter().any(Option::is_some) => found = Match::Partly(labels[odd].clone()),
            Some(_) => {}
        }
    }
    found
}

/// The first few, for a message.
pub fn listed(labels: &[String]) -> String {
    const SHOWN: usize = 8;
    labels[..labels.len().min(SHOWN)].join(", ") + if labels.len() > SHOWN { ", …" } else { "" }
}
