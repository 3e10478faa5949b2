//! Holding a table to one decimal mark.

use super::super::time::{Mark, comma_or_thousands, quoted};

/// The first time that was written with each decimal mark: its line and its text.
#[derive(Default)]
pub(super) struct Marks {
    point: Option<(usize, String)>,
    comma: Option<(usize, String)>,
    comma_or_thousands: Option<(usize, String)>,
}

impl Marks {
    pub(super) fn note(&mut self, mark: Mark, line: usize, text: &str) {
        let first = match mark {
            Mark::None => return,
            Mark::Point => &mut self.point,
            Mark::Comma => &mut self.comma,
            Mark::CommaOrThousands => &mut self.comma_or_thousands,
        };
        first.get_or_insert_with(|| (line, text.to_owned()));
    }

    pub(super) fn check(self, separator: u8) -> Result<(), String> {
        match (self.point, self.comma, self.comma_or_thousands) {
            (Some((line, point)), Some((other, comma)), _) => Err(format!(
                "line {line} has {} and line {other} has {}, so one mark may be for thousands; use one decimal mark throughout",
                quoted(&point),
                quoted(&comma)
            )),
            // Semicolons part the cells exactly where the comma is the decimal mark.
            (point, None, Some((line, text))) if point.is_some() || separator != b';' => {
                Err(format!("line {line}: {}", comma_or_thousands(&text)))
            }
            _ => Ok(()),
        }
    }
}
