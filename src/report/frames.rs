//! A history on two or three axes as frames, which a slider steps through.

use super::charts::Figure;
use crate::text::format::{escaped, short};

/// The cells of all frames of one figure, each a character of the page.
const MOST_CELLS: usize = 200_000;
const MOST_FRAMES: usize = 200;
/// The cells along an axis of a plane; half as many where there are slices.
const LONGEST_SIDE: usize = 64;
const MOST_SLICES: usize = 4;
const SHADES: u32 = 15;

/// Draws each `.frames`. It reads only numbers that [`frames`] wrote, and never a user's text.
pub const SCRIPT: &str = "<script>for(const box of document.querySelectorAll('.frames')){\
const[canvas,slider,label]=['canvas','input','output'].map(name=>box.querySelector(name)),\
{width,height}=canvas,times=box.dataset.times.split(' '),cells=box.dataset.cells,pen=canvas.getContext('2d');\
const draw=()=>{const image=pen.createImageData(width,height),count=width*height;\
for(let cell=0;cell<count;cell++){const shade=parseInt(cells[slider.value*count+cell],16)/15;\
if(shade>=0)image.data.set([238-228*shade,242-192*shade,246-156*shade,255],4*cell)}\
pen.putImageData(image,0,0);label.textContent='t = '+times[slider.value]};\
for(const button of box.querySelectorAll('button'))button.onclick=()=>{slider.stepUp(+button.value);slider.focus();draw()};\
slider.oninput=draw;draw()}</script>\n";

/// At most `most` indices below `count`, evenly spread from the first to the last.
pub fn spread(count: usize, most: usize) -> Vec<usize> {
    let shown = count.min(most);
    (0..shown).map(|place| place * (count - 1) / (shown - 1).max(1)).collect()
}

/// The items at those indices.
pub fn some_of<T: Clone>(all: &[T], most: usize) -> Vec<T> {
    spread(all.len(), most).into_iter().map(|place| all[place].clone()).collect()
}

/// `rows[i]` holds the site values at `times[i]`. Large lattices are averaged over blocks, and long runs are thinned.
pub fn frames(title: &str, times: &[f64], rows: &[&[f64]], shape: &[usize]) -> Figure {
    let (across, up, slices) = (shape[0], shape[1], spread(shape.get(2).copied().unwrap_or(1), MOST_SLICES));
    let side = if slices.len() > 1 { LONGEST_SIDE / 2 } else { LONGEST_SIDE };
    let block = [across, up].map(|length| length.div_ceil(side));
    let (columns, height) = (across.div_ceil(block[0]), up.div_ceil(block[1]));
    // Slices stand side by side, a blank column apart.
    let width = slices.len() * (columns + 1) - 1;
    let shown = spread(rows.len(), MOST_FRAMES.min(MOST_CELLS / (width * height)));
    let mean = |sample: usize, cell: usize| {
        let (slice, column) = (cell % width / (columns + 1), cell % width % (columns + 1));
        let (x, y) = (column * block[0], (height - 1 - cell / width) * block[1]);
        (column < columns).then(|| {
            let (xs, ys) = (x..across.min(x + block[0]), y..up.min(y + block[1]));
            let line = |y: usize| rows[sample][across * (y + up * slices[slice])..][xs.clone()].iter().sum::<f64>();
            ys.clone().map(line).sum::<f64>() / (xs.len() * ys.len()) as f64
        })
    };
    let means: Vec<Option<f64>> =
        shown.iter().flat_map(|&sample| (0..width * height).map(move |cell| mean(sample, cell))).collect();
    let top = means.iter().flatten().copied().reduce(f64::max).filter(|&top| top > 0.0).unwrap_or(1.0);
    let digit = |mean: f64| char::from_digit((mean / top * f64::from(SHADES)).ceil() as u32, SHADES + 1);
    let cells: String = means.into_iter().map(|mean| mean.and_then(digit).unwrap_or('-')).collect();

    let mut legend = format!("x runs to the right and y upwards. The darkest shade is {}.", short(top, 3));
    if block != [1, 1] {
        legend += &format!(" A cell is the mean of {} × {} sites.", block[0], block[1]);
    }
    if shape.len() > 2 {
        legend +=
            &format!(" The slices are at z = {}.", slices.iter().map(usize::to_string).collect::<Vec<_>>().join(", "));
    }
    let times: Vec<String> = shown.iter().map(|&sample| short(times[sample], 6)).collect();
    let picture = format!(
        "<figcaption>{}</figcaption><div class=\"frames\" data-times=\"{}\" data-cells=\"{cells}\">\
         <canvas width=\"{width}\" height=\"{height}\">The frames need JavaScript.</canvas>\
         <p><button value=\"-1\" aria-label=\"earlier\">◀</button>\
         <input type=\"range\" aria-label=\"time\" max=\"{}\" value=\"{}\">\
         <button value=\"1\" aria-label=\"later\">▶</button><output></output></p><small>{legend}</small></div>",
        escaped(title),
        times.join(" "),
        shown.len() - 1,
        shown.len() / 2
    );
    Figure { picture, data: String::new() }
}
