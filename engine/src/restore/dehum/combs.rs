//! Grouping spectral lines by their common fundamental.

use super::lines::Line;

/// Harmonics that lie closer than this, in Hz, cannot be told apart in the frames of a model.
const LOWEST_HZ: f64 = 38.0;
/// Only so many lines are grouped, and the strongest is taken for at most this harmonic.
const MOST_LINES: usize = 120;
const HIGHEST_NUMBER: usize = 80;
/// How far a line may be from where it was measured, in Hz.
const ERROR_HZ: f64 = 0.8;
/// What a missing harmonic costs, where one that is there counts one. It keeps half the fundamental from winning.
const GAP_COST: f64 = 0.2;
/// A comb whose strongest line does not last throughout needs that line for so many seconds, or so many lines.
const LEAST_SECONDS: f32 = 5.0;
const LEAST_LINES: usize = 8;
/// The most combs that are fitted in one block.
const MOST_COMBS: usize = 6;

/// One or more lines at the multiples of a fundamental.
#[derive(Clone, Copy, Debug)]
pub(super) struct Comb {
    pub(super) hertz: f64,
    /// The numbers of its lowest and its highest line.
    pub(super) lowest: usize,
    pub(super) highest: usize,
    pub(super) lines: usize,
    pub(super) strongest: Line,
}

impl Comb {
    pub(super) fn lone(line: Line) -> Self {
        Self { hertz: line.hertz, lowest: 1, highest: 1, lines: 1, strongest: line }
    }

    fn score(&self, lines: usize) -> f64 {
        let gaps = self.highest.saturating_sub(self.lowest + self.lines - 1) + self.lowest.min(4) - 1;
        let by_chance = (lines - 1) as f64 * 4.0 * ERROR_HZ / self.hertz;
        self.lines as f64 - GAP_COST * gaps as f64 - by_chance
    }
}

/// The combs that are worth a model, the strongest first. Each line is in at most one.
pub(super) fn group(mut lines: Vec<Line>) -> Vec<Comb> {
    let strength = |line: &Line| line.height_db * line.seconds;
    lines.retain(|line| line.hertz >= LOWEST_HZ);
    lines.sort_by(|a, b| strength(b).total_cmp(&strength(a)));
    lines.truncate(MOST_LINES);
    let mut combs = Vec::new();
    while let Some(&strongest) = lines.first().filter(|_| combs.len() < MOST_COMBS) {
        let mut rising = lines.clone();
        rising.sort_by(|a, b| a.hertz.total_cmp(&b.hertz));
        let numbers = 2..=HIGHEST_NUMBER.min((strongest.hertz / LOWEST_HZ) as usize);
        let mut best = gather(strongest, 1, &rising);
        for other in numbers.map(|number| gather(strongest, number, &rising)) {
            // Any two lines are the multiples of something.
            let is_telling = other.0.lines > 2 || other.0.lowest == 1;
            if is_telling && other.0.score(lines.len()) > best.0.score(lines.len()) {
                best = other;
            }
        }
        let (comb, members) = best;
        lines.retain(|line| !members.contains(&line.hertz));
        if strongest.is_lasting || strongest.seconds >= LEAST_SECONDS || comb.lines >= LEAST_LINES {
            combs.push(comb);
        }
    }
    combs
}

/// The comb in which `strongest` has this `number`, and the frequencies of its lines. Each line that joins it makes
/// the fundamental more exact, for the next higher one.
fn gather(strongest: Line, number: usize, rising: &[Line]) -> (Comb, Vec<f64>) {
    let mut comb =
        Comb { hertz: strongest.hertz / number as f64, lowest: number, highest: number, lines: 1, strongest };
    let mut squares = (number as f64).powi(2);
    let mut members = vec![strongest.hertz];
    for line in rising.iter().filter(|line| line.hertz != strongest.hertz) {
        let own = (line.hertz / comb.hertz).round();
        let error = line.hertz - own * comb.hertz;
        // A line far above the others would match by chance.
        let is_in_reach = own >= 1.0 && own <= (2 * comb.highest + 3) as f64;
        if is_in_reach && error.abs() < ERROR_HZ * (1.0 + own / squares.sqrt()) {
            squares += own * own;
            comb.hertz += own * error / squares;
            comb.lowest = comb.lowest.min(own as usize);
            comb.highest = comb.highest.max(own as usize);
            comb.lines += 1;
            members.push(line.hertz);
        }
    }
    (comb, members)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_are_grouped_by_their_highest_common_fundamental() {
        let line = |hertz: f64, height_db: f32| Line { hertz, height_db, seconds: 9.0, is_lasting: true };
        let whine = (1..=8).map(|number| line(1000.0 * f64::from(number) + 0.1, 30.0));
        let odd = [5.0, 7.0, 9.0, 11.0, 13.0].map(|number| line(83.1 * number, 20.0 - number as f32));
        let brief = Line { seconds: 2.0, is_lasting: false, ..line(440.0, 40.0) };
        let combs = group(whine.chain(odd).chain([line(15_734.3, 25.0), brief]).collect());
        let found =
            combs.iter().map(|comb| ((10.0 * comb.hertz).round(), comb.lowest, comb.highest, comb.lines));
        assert_eq!(Vec::from_iter(found), [(10_000.0, 1, 8, 8), (157_343.0, 1, 1, 1), (831.0, 5, 13, 5)]);
    }
}
