//! `empirical`.

use super::context::Context;
use super::flags::Target;
use crate::dataset::read_dataset;
use crate::error::{Error, Result};
use crate::report::Printed;
use crate::text::{Column, read_column};
use crate::{rare, store};
use std::io::BufReader;
use std::path::PathBuf;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Decimal {
    Point,
    Comma,
}

#[derive(clap::Args)]
pub struct Empirical {
    /// A table, .npy, HDF5 or netCDF-4 file with one increment of A in each row; `-` reads standard input
    data: PathBuf,
    /// The column, by name or by number from 1
    #[arg(long, value_name = "NAME_OR_NUMBER")]
    column: Option<String>,
    /// The dataset, in an HDF5 or netCDF-4 file
    #[arg(long, value_name = "PATH")]
    dataset: Option<String>,
    /// Rows in a block [default: from the autocorrelation]
    #[arg(long, value_name = "ROWS")]
    block: Option<usize>,
    /// The values of k [default: a range that the data support]
    #[arg(long, value_name = "K,K,…", value_delimiter = ',', allow_hyphen_values = true, value_parser = tilt)]
    k: Option<Vec<f64>>,
    /// The decimal mark [default: found from the file]
    #[arg(long)]
    decimal: Option<Decimal>,
    #[command(flatten)]
    target: Target,
}

fn tilt(text: &str) -> Result<f64, &'static str> {
    text.trim().parse().ok().filter(|k: &f64| k.is_finite()).ok_or("expected a finite number")
}

impl Empirical {
    fn read(&self, context: &Context) -> Result<Vec<f64>> {
        let (column, comma) = (self.column.as_deref(), self.decimal.map(|mark| mark == Decimal::Comma));
        let Column { values, notes } = if self.data.as_os_str() == "-" {
            read_column(std::io::stdin().lock(), column, comma)?
        } else if let Some(found) = read_dataset(&self.data, column, self.dataset.as_deref())? {
            found
        } else {
            let file =
                std::fs::File::open(&self.data).map_err(|error| Error::input(format!("cannot be read: {error}")))?;
            read_column(BufReader::with_capacity(1 << 16, file), column, comma)?
        };
        notes.iter().for_each(|note| context.terminal.note(&format!("note: {note}")));
        Ok(values)
    }
}

pub fn empirical(arguments: &Empirical, context: &Context) -> Result<()> {
    let output = arguments.target.claim(std::slice::from_ref(&arguments.data))?;
    let estimated =
        arguments.read(context).and_then(|values| rare::empirical(&values, arguments.block, arguments.k.clone()));
    let mut results = estimated.map_err(|error| error.within(arguments.data.display()))?;
    ((results.cpu_seconds, results.wall_seconds), results.output) = (context.stopwatch.read(), arguments.target.name());
    let printed = Printed::of_results(&results);
    context.terminal.print(&printed)?;
    output.map_or(Ok(()), |output| {
        store::answers::write(&output, "empirical", "", &printed, |file| store::put_estimates(file, &results))
    })
}
