//! The states that a start can reach, as an automaton that reads a state site by site.
//!
//! Its nodes at a bond are the classes of left parts that can be completed in the same ways. Where particles are
//! conserved, a node stands for their number on the left. It is found by saturation (Ciardo, Lüttgen and Siminiceanu):
//! the sites from the last backwards are closed under the rules that begin on them.

use crate::error::{Error, Result};
use crate::model::lattice::Start;
use crate::model::lattice::windows::{MOST_VALUES, Windows, digits};
use hashbrown::HashMap;
use indexmap::IndexSet;

/// The most nodes that are made on the way, over all bonds.
const MOST_NODES: usize = 3_000_000;
/// The node from which no state can be completed.
const NONE: u32 = u32::MAX;

/// Where each value leads.
type Node = [u32; MOST_VALUES];
/// Nodes of one bond, in order.
pub type Label = Vec<u32>;

pub struct Reachable {
    /// The nodes before each site. The first site has one, and after the last there is the node 0.
    nodes: Vec<Vec<Node>>,
}

/// From one pattern to another, on so many sites.
type Rewrite = (usize, usize, usize);

struct Builder {
    values: usize,
    nodes: Vec<IndexSet<Node>>,
    /// Those that begin on each site.
    rewrites: Vec<Vec<Rewrite>>,
    closures: HashMap<(usize, u32), u32>,
    unions: HashMap<(usize, u32, u32), u32>,
    made: usize,
}

impl Builder {
    fn count(&mut self, more: usize) -> Result<()> {
        self.made += more;
        if self.made + self.unions.len() > MOST_NODES {
            return Err(Error::input(
                "the rules conserve too much for matrix product states to keep track of what the start can reach",
            ));
        }
        crate::stop::check()
    }

    fn add(&mut self, site: usize, node: Node) -> Result<u32> {
        if node == [NONE; MOST_VALUES] {
            return Ok(NONE);
        }
        let (index, is_new) = self.nodes[site].insert_full(node);
        self.count(is_new.into()).map(|()| index as u32)
    }

    /// The states of the initial law whose values add up to `total`, if one is given.
    fn initial(&mut self, start: &Start, total: Option<usize>) -> Result<u32> {
        let (sites, mut layers) = (self.nodes.len(), Vec::new());
        // What the start must know of the sites so far, and the sum of their values.
        let mut known = IndexSet::<_>::from([([0; MOST_VALUES], 0)]);
        for site in 0..sites {
            let mut next = IndexSet::new();
            let mut node = |&(memory, sum): &([u16; MOST_VALUES], usize)| -> Node {
                std::array::from_fn(|value| {
                    let (sum, is_last) = (total.map_or(0, |_| sum + value), site + 1 == sites);
                    let fits = value < self.values && total.is_none_or(|total| sum == total || sum < total && !is_last);
                    let after = start.after(memory, [site, sites], value).filter(|_| fits);
                    after.map_or(NONE, |memory| next.insert_full((memory, sum)).0 as u32)
                })
            };
            layers.push(Vec::from_iter(known.iter().map(&mut node)));
            self.count(known.len())?;
            known = next;
        }
        let mut later = vec![0; known.len()];
        for (site, layer) in layers.into_iter().enumerate().rev() {
            let renamed = |node: Node| node.map(|to| if to == NONE { NONE } else { later[to as usize] });
            later = layer.into_iter().map(|node| self.add(site, renamed(node))).collect::<Result<_>>()?;
        }
        Ok(later[0])
    }

    fn union(&mut self, site: usize, a: u32, b: u32) -> Result<u32> {
        let (a, b) = (a.min(b), a.max(b));
        if a == b || b == NONE {
            return Ok(a);
        }
        if let Some(&known) = self.unions.get(&(site, a, b)) {
            return Ok(known);
        }
        let [mut node, other] = [a, b].map(|own| self.nodes[site][own as usize]);
        for value in 0..self.values {
            node[value] = self.union(site + 1, node[value], other[value])?;
        }
        let union = self.add(site, node)?;
        self.unions.insert((site, a, b), union);
        Ok(union)
    }

    /// What a rewrite that goes on from `site` makes of a closed set, closed again.
    fn image(&mut self, site: usize, set: u32, (from, to, length): Rewrite) -> Result<u32> {
        if set == NONE || length == 0 {
            return Ok(set);
        }
        let (values, mut node) = (self.values, [NONE; MOST_VALUES]);
        let next = self.nodes[site][set as usize][from % values];
        node[to % values] = self.image(site + 1, next, (from / values, to / values, length - 1))?;
        let image = self.add(site, node)?;
        self.closure(site, image)
    }

    /// Under all rewrites that begin on `site` or later.
    fn closure(&mut self, site: usize, set: u32) -> Result<u32> {
        if set == NONE || site == self.nodes.len() {
            return Ok(set);
        }
        if let Some(&known) = self.closures.get(&(site, set)) {
            return Ok(known);
        }
        let (values, mut node, mut before) = (self.values, self.nodes[site][set as usize], None);
        for next in &mut node[..values] {
            *next = self.closure(site + 1, *next)?;
        }
        while before.replace(node) != Some(node) {
            for rewrite in 0..self.rewrites[site].len() {
                let (from, to, length) = self.rewrites[site][rewrite];
                let image = self.image(site + 1, node[from % values], (from / values, to / values, length - 1))?;
                node[to % values] = self.union(site + 1, node[to % values], image)?;
            }
        }
        let closure = self.add(site, node)?;
        self.closures.extend([((site, set), closure), ((site, closure), closure)]);
        Ok(closure)
    }
}

impl Reachable {
    /// From the states of `start`, or from those whose values add up to `total`. `None` if there are no such.
    pub fn from(windows: &Windows, start: &Start, total: Option<usize>) -> Result<Option<Self>> {
        let mut rewrites = vec![Vec::new(); windows.sites];
        for window in &windows.list {
            for (from, entry) in window.entries.iter().enumerate() {
                rewrites[window.sites.start].extend(entry.steps.iter().map(|step| (from, step.to, window.sites.len())));
            }
        }
        let (nodes, (closures, unions)) = (vec![IndexSet::new(); windows.sites], Default::default());
        let mut builder = Builder { values: windows.values, nodes, rewrites, closures, unions, made: 0 };
        let initial = builder.initial(start, total)?;
        let root = builder.closure(0, initial)?;
        if root == NONE {
            return Ok(None);
        }
        let (mut used, mut nodes) = (IndexSet::from([root]), Vec::new());
        for all in &builder.nodes {
            let mut next = IndexSet::new();
            let mut renamed = |to: u32| if to == NONE { NONE } else { next.insert_full(to).0 as u32 };
            nodes.push(used.iter().map(|&node| all[node as usize].map(&mut renamed)).collect());
            used = next;
        }
        let found = Self { nodes };
        found.check_faults(windows).map(|()| Some(found))
    }

    fn check_faults(&self, windows: &Windows) -> Result<()> {
        for window in &windows.list {
            for (pattern, fault) in (0..).zip(&window.entries).filter_map(|(at, own)| Some((at, own.fault.as_ref()?))) {
                let (sites, values) = (window.sites.clone(), digits(pattern, windows.values));
                if self.holds(sites.start, values.clone().take(sites.len())) {
                    let shown = Vec::from_iter(values.take(sites.len()));
                    return Err(Error::run(format!("{fault}, where the sites from {} hold {shown:?}", sites.start)));
                }
            }
        }
        Ok(())
    }

    /// Whether some state has these values from the site `first` on.
    pub fn holds(&self, first: usize, values: impl Iterator<Item = usize>) -> bool {
        let all = Vec::from_iter(0..self.width(first) as u32);
        !(first..).zip(values).fold(all, |label, (site, value)| self.after(site, &label, value)).is_empty()
    }

    /// The number of nodes before a site.
    pub fn width(&self, site: usize) -> usize {
        self.nodes.get(site).map_or(1, Vec::len)
    }

    pub fn next(&self, site: usize, node: usize, value: usize) -> Option<usize> {
        Some(self.nodes[site][node][value]).filter(|&to| to != NONE).map(|to| to as usize)
    }

    /// Where this value of a site leads from the nodes before it.
    pub fn after(&self, site: usize, label: &Label, value: usize) -> Label {
        let mut next: Label = label.iter().map(|&node| self.nodes[site][node as usize][value]).collect();
        next.sort_unstable();
        next.dedup();
        next.pop_if(|last| *last == NONE);
        next
    }

    /// The nodes before a site from which this value of it leads into `label`.
    pub fn before(&self, site: usize, label: &Label, value: usize) -> Label {
        let leads_in = |own: &(u32, &Node)| label.binary_search(&own.1[value]).is_ok();
        (0..).zip(&self.nodes[site]).filter(leads_in).map(|own| own.0).collect()
    }

    pub fn states(&self) -> f64 {
        let earlier = |later: Vec<f64>, nodes: &Vec<Node>| {
            nodes.iter().map(|node| node.iter().filter_map(|&to| later.get(to as usize)).sum()).collect()
        };
        self.nodes.iter().rev().fold(vec![1.0], earlier)[0]
    }
}
