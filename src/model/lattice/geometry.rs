//! A set of sites and oriented bonds.

pub const MOST_SITES: usize = 10_000_000;
pub const MOST_BONDS: usize = 50_000_000;

/// A step along the three axes.
pub type Offset = [i64; 3];

/// Site (x, y, z) has the index x + Lx·(y + Ly·z). Unused axes have the length 1.
#[derive(Clone)]
pub struct Grid {
    pub axes: usize,
    pub shape: [usize; 3],
    pub periodic: [bool; 3],
    /// From a site to the other ends of its bonds.
    pub bonds: Vec<Offset>,
    /// The value of the positions just past an open edge.
    pub outside: Option<f64>,
}

impl Grid {
    #[inline]
    pub fn coordinates(&self, site: usize) -> Offset {
        if self.axes == 1 {
            return [site as i64, 0, 0];
        }
        let (site, [across, down, _]) = (site as u32, self.shape.map(|length| length as u32));
        [site % across, site / across % down, site / across / down].map(i64::from)
    }

    /// The site `steps` times `offset` from `from`; `None` past an open edge.
    #[inline]
    pub fn shifted(&self, from: Offset, offset: Offset, steps: i64) -> Option<usize> {
        let mut site = 0;
        for axis in (0..self.axes).rev() {
            let (length, mut at) = (self.shape[axis] as i64, from[axis] + steps * offset[axis]);
            if !(0..length).contains(&at) {
                at = self.periodic[axis].then(|| at.rem_euclid(length))?;
            }
            site = site * length + at;
        }
        Some(site as usize)
    }

    pub fn has_edges(&self) -> bool {
        self.periodic[..self.axes].contains(&false)
    }
}

/// A graph with weighted bonds.
#[derive(Clone)]
pub struct Web {
    pub bonds: Vec<([u32; 2], f64)>,
    /// Whether a site's neighbours are only those whose bonds lead to it.
    pub is_directed: bool,
    /// Of the sites; empty if they have none.
    pub names: Vec<String>,
    /// The bonds that each site is an end of, site after site, and where each site's begin.
    ends: Vec<u32>,
    starts: Vec<u32>,
}

impl Web {
    pub fn new(sites: usize, bonds: Vec<([u32; 2], f64)>) -> Self {
        let mut starts = vec![0; sites + 1];
        bonds.iter().flat_map(|bond| bond.0).for_each(|site| starts[site as usize + 1] += 1);
        (0..sites).for_each(|site| starts[site + 1] += starts[site]);
        let (mut free, mut ends) = (starts.clone(), vec![0; 2 * bonds.len()]);
        for (index, site) in (0..).zip(&bonds).flat_map(|(index, bond)| bond.0.map(|site| (index, site as usize))) {
            ends[free[site] as usize] = index;
            free[site] += 1;
        }
        Self { bonds, is_directed: false, names: Vec::new(), ends, starts }
    }

    pub fn described(self, names: Vec<String>, is_directed: bool) -> Self {
        Self { names, is_directed, ..self }
    }

    /// The index, the two ends and the weight of each bond at a site.
    pub fn bonds_at(&self, site: usize) -> impl ExactSizeIterator<Item = (usize, [usize; 2], f64)> {
        self.ends[self.starts[site] as usize..self.starts[site + 1] as usize].iter().map(|&index| {
            let (ends, weight) = self.bonds[index as usize];
            (index as usize, ends.map(|end| end as usize), weight)
        })
    }
}

#[derive(Clone)]
pub enum Geometry {
    Grid(Grid),
    Graph(Web),
}

impl Geometry {
    pub fn sites(&self) -> usize {
        match self {
            Self::Grid(grid) => grid.shape.iter().product(),
            Self::Graph(web) => web.starts.len() - 1,
        }
    }

    pub fn grid(&self) -> Option<&Grid> {
        if let Self::Grid(grid) = self { Some(grid) } else { None }
    }

    pub fn is_directed(&self) -> bool {
        matches!(self, Self::Graph(web) if web.is_directed)
    }

    pub fn names(&self) -> &[String] {
        if let Self::Graph(web) = self { &web.names } else { &[] }
    }

    /// Visits the neighbours that a site's rates read.
    #[inline]
    pub fn sources(&self, site: usize, mut visit: impl FnMut(Option<usize>)) {
        match self {
            Self::Graph(web) if web.is_directed => {
                web.bonds_at(site).filter(|bond| bond.1[1] == site).for_each(|bond| visit(Some(bond.1[0])))
            }
            _ => self.neighbours(site, visit),
        }
    }

    /// The offsets of the bonds; none on a graph.
    pub fn offsets(&self) -> &[Offset] {
        self.grid().map_or(&[], |grid| &grid.bonds)
    }

    /// The value past the open edges, if there is one and there are any.
    pub fn outside(&self) -> Option<f64> {
        self.grid().filter(|grid| grid.has_edges())?.outside
    }

    /// Whether the first axis is open, so that reservoirs can sit on its faces.
    pub fn has_faces(&self) -> bool {
        self.grid().is_some_and(|grid| !grid.periodic[0])
    }

    /// Visits the other end of each of a site's bonds, of either orientation; `None` lies past an open edge.
    #[inline]
    pub fn neighbours(&self, site: usize, mut visit: impl FnMut(Option<usize>)) {
        match self {
            Self::Grid(grid) => {
                let from = grid.coordinates(site);
                for &offset in &grid.bonds {
                    visit(grid.shifted(from, offset, 1));
                    visit(grid.shifted(from, offset, -1));
                }
            }
            Self::Graph(web) => web.bonds_at(site).for_each(|(_, [a, b], _)| visit(Some(a + b - site))),
        }
    }

    /// For messages.
    pub fn describe(&self, site: usize) -> String {
        match self.grid().filter(|grid| grid.axes > 1) {
            Some(grid) => format!("{site} at {:?}", &grid.coordinates(site)[..grid.axes]),
            None => self.names().get(site).map_or(site.to_string(), |name| format!("{site} ({name})")),
        }
    }
}
