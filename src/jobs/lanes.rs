//! How a worker shares its lanes, its memory and its disk among the keys.

use std::collections::HashSet;
use std::time::Duration;

use super::WorkerSettings;
use crate::store::{Contender, Need, Owner, Room};

/// Long enough for a worker with a free lane to have been first.
const GUEST_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Lane {
    /// One of `--jobs`.
    Ordinary,
    /// Beyond those, for a key that has nothing running while another has several lanes. Nothing is stopped for
    /// it: the system's scheduler shares out the cores.
    Guest,
    /// For short jobs. Each key has its own, so that a wrong estimate holds up no other.
    Quick,
}

/// What one running job takes up.
#[derive(Clone, Debug)]
pub(super) struct Load {
    pub(super) owner: String,
    pub(super) lane: Lane,
    pub(super) need: Need,
    pub(super) lost_attempts: u64,
}

/// A worker at one moment.
pub(super) struct Occupancy<'a> {
    pub(super) settings: WorkerSettings,
    pub(super) max_attempts: u64,
    /// Of its disk, for all jobs together.
    pub(super) scratch: u64,
    pub(super) running: &'a [Load],
}

impl Occupancy<'_> {
    /// The lanes that a job could take now, in order.
    pub(super) fn open_lanes(&self) -> Vec<Lane> {
        let (quick, long): (Vec<_>, Vec<_>) = self.running.iter().partition(|load| load.lane == Lane::Quick);
        let owners: HashSet<_> = long.iter().map(|load| &load.owner).collect();
        let lanes = self.settings.lanes;
        [
            (long.len() < lanes).then_some(Lane::Ordinary),
            (!self.running.is_empty() && quick.len() <= lanes).then_some(Lane::Quick),
            (long.len() >= lanes && owners.len() < lanes).then_some(Lane::Guest),
        ]
        .into_iter()
        .flatten()
        .collect()
    }

    /// A job's last attempt runs beside no job that has lost one. So a job that kills its worker is parted from
    /// its victims before they fail with it, and nobody waits for it.
    pub(super) fn room(&self, lane: Lane) -> Room {
        let lost_attempts = match self.running.iter().map(|load| load.lost_attempts).max().unwrap_or(0) {
            0 => u64::MAX,
            lost if lost + 1 >= self.max_attempts => 0,
            _ => self.max_attempts - 2,
        };
        Room { quick_only: lane == Lane::Quick, capacity: self.capacity(), lost_attempts }
    }

    /// Those `contenders` whose next job may take `lane`, in order, each with the most that it may need.
    pub(super) fn admit<'c>(&self, lane: Lane, contenders: &'c [Contender]) -> Vec<(&'c str, Need)> {
        let mut free = self.capacity().with(self.used_by(|_| true), u64::saturating_sub);
        let mut admitted = Vec::new();
        let mut awaits_room = false;
        for contender in contenders {
            let is_its_own = |load: &Load| load.owner == contender.owner;
            let may_enter = match lane {
                Lane::Ordinary => !awaits_room || contender.running == 0,
                Lane::Guest => contender.running == 0 && contender.waited >= GUEST_AFTER,
                Lane::Quick => !self.running.iter().any(|load| is_its_own(load) && load.lane == Lane::Quick),
            };
            // A key that has a job here leaves a quarter of the worker to the others.
            let shares = lane != Lane::Quick
                && contender.owner != Owner::ANONYMOUS
                && self.running.iter().any(is_its_own);
            let share = match shares {
                true => self
                    .capacity()
                    .with(self.used_by(is_its_own), |all, own| (all / 4 * 3).saturating_sub(own)),
                false => self.capacity(),
            };
            if !may_enter || !contender.need.fits(share) {
                continue;
            }
            if contender.need.fits(free) {
                admitted.push((contender.owner.as_str(), free.with(share, u64::min)));
            } else if !awaits_room {
                // So that a large job does not starve, it is overtaken only by what it can run beside.
                awaits_room = true;
                free = free.with(self.capacity().with(contender.need, u64::saturating_sub), u64::min);
            }
        }
        admitted
    }

    fn capacity(&self) -> Need {
        Need { memory: self.settings.memory, scratch: self.scratch }
    }

    fn used_by(&self, which: impl Fn(&Load) -> bool) -> Need {
        let loads = self.running.iter().filter(|load| which(load));
        loads.fold(Need::default(), |sum, load| sum.with(load.need, u64::saturating_add))
    }
}

#[cfg(test)]
mod tests {
    use super::Lane::{Guest, Ordinary, Quick};
    use super::*;

    fn load(owner: &str, lane: Lane, memory: u64) -> Load {
        Load { owner: owner.into(), lane, need: Need { memory, scratch: 10 }, lost_attempts: 0 }
    }

    fn worker(running: &[Load]) -> Occupancy<'_> {
        let settings = WorkerSettings { threads: 1, lanes: 2, memory: 100 };
        Occupancy { settings, max_attempts: 4, scratch: 100, running }
    }

    /// `queue` has each owner with its running jobs, and the memory and scratch space of its next.
    fn admitted(running: &[Load], lane: Lane, queue: &[(&str, u64, u64, u64)]) -> String {
        let contender = |&(owner, running, memory, scratch): &(&str, _, _, _)| Contender {
            owner: owner.into(),
            running,
            need: Need { memory, scratch },
            waited: GUEST_AFTER,
        };
        let contenders: Vec<_> = queue.iter().map(contender).collect();
        worker(running).admit(lane, &contenders).into_iter().map(|(owner, _)| owner).collect()
    }

    #[test]
    fn a_key_with_every_lane_makes_room_for_a_guest() {
        let greedy = [load("a", Ordinary, 10), load("a", Ordinary, 10)];
        assert_eq!(worker(&[]).open_lanes(), [Ordinary]);
        assert_eq!(worker(&greedy).open_lanes(), [Quick, Guest]);
        assert_eq!(admitted(&greedy, Guest, &[("b", 0, 10, 0), ("c", 1, 10, 0), ("a", 2, 10, 0)]), "b");
        assert_eq!(worker(&[&greedy[..], &[load("b", Guest, 10)]].concat()).open_lanes(), [Quick]);
    }

    #[test]
    fn each_key_has_one_quick_lane_and_their_number_is_bounded() {
        let quick = ["a", "b", "c"].map(|owner| load(owner, Quick, 1));
        assert_eq!(admitted(&quick[..1], Quick, &[("a", 1, 1, 0), ("b", 1, 1, 0)]), "b");
        assert_eq!(worker(&quick).open_lanes(), [Ordinary]);
    }

    #[test]
    fn a_key_leaves_memory_and_disk_to_the_others() {
        for (owner, memory, scratch, expected) in
            [("a", 35, 65, "a"), ("a", 36, 0, ""), ("a", 0, 66, ""), ("anonymous", 60, 90, "anonymous")]
        {
            assert_eq!(
                admitted(&[load(owner, Ordinary, 40)], Ordinary, &[(owner, 1, memory, scratch)]),
                expected
            );
        }
    }

    #[test]
    fn a_large_job_is_overtaken_only_by_what_it_can_run_beside() {
        let queue = [("b", 0, 80, 0), ("c", 0, 30, 0), ("d", 0, 20, 0), ("a", 1, 5, 0)];
        assert_eq!(admitted(&[load("a", Ordinary, 50)], Ordinary, &queue), "d");
    }

    #[test]
    fn a_last_attempt_meets_no_job_that_has_lost_one() {
        let most_lost = |lost_attempts| {
            worker(&[Load { lost_attempts, ..load("a", Ordinary, 1) }]).room(Ordinary).lost_attempts
        };
        assert_eq!([0, 1, 2, 3].map(most_lost), [u64::MAX, 2, 2, 0]);
    }
}
