//! Lists that come in pages, newest first.

use super::problem::Problem;

const DEFAULT_PAGE: u64 = 50;
const LARGEST_PAGE: u64 = 200;

#[derive(Clone, Copy)]
pub(super) struct PageSize(u64);

impl PageSize {
    pub(super) fn new(asked: Option<u64>) -> Result<Self, Problem> {
        let limit = asked.unwrap_or(DEFAULT_PAGE);
        crate::work::check_range("/limit", limit, 1..=LARGEST_PAGE)?;
        Ok(Self(limit))
    }

    /// One more than is shown, to learn whether there is another page.
    pub(super) fn to_fetch(self) -> u64 {
        self.0 + 1
    }

    /// The page among what was `fetched`, and the cursor of the next.
    pub(super) fn cut<R, T: From<R>>(
        self,
        mut fetched: Vec<R>,
        id: impl Fn(&R) -> &String,
    ) -> (Vec<T>, Option<String>) {
        let has_more = fetched.len() as u64 > self.0;
        fetched.truncate(self.0 as usize);
        let next_cursor = fetched.last().filter(|_| has_more).map(|last| id(last).clone());
        (fetched.into_iter().map(T::from).collect(), next_cursor)
    }
}
