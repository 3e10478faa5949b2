//! What the Wavemend service needs beyond the documented API. **None of it is promised**: it may change in any release.
//!
//! Each module here also has the documented items of its namesake, so that the service has one path for both.
#![allow(missing_docs, reason = "the modules are documented where they are defined")]

pub use crate::fitted::{Arrays, Fitted};
pub use crate::progress::Steps;

pub mod benchmark {
    pub use crate::benchmark::*;
}

pub mod blocks {
    pub use crate::blocks::*;
}

pub mod limiter {
    pub use crate::limiter::*;
}

pub mod signal {
    pub use crate::signal::*;
}

pub mod simd {
    pub use crate::simd::*;
}

pub mod spans {
    pub use crate::spans::*;
}

pub mod high_resolution {
    pub use crate::high_resolution::decomposition::Guide;
    pub use crate::high_resolution::*;
}

pub mod restore {
    pub use crate::restore::defects::Defects;
    pub use crate::restore::gaps::Gaps;
    pub use crate::restore::places::Places;
    pub use crate::restore::transmission::occupied_band;

    pub mod dehum {
        pub use crate::restore::dehum::*;
    }

    pub mod denoise {
        pub use crate::restore::denoise::*;
    }

    pub mod dereverb {
        pub use crate::restore::dereverb::*;
    }

    pub mod event {
        pub use crate::restore::event::*;
    }

    pub mod fitting {
        pub use crate::restore::fitting::*;
    }

    pub mod level {
        pub use crate::restore::level::*;
    }

    pub mod profile {
        pub use crate::restore::profile::*;
    }

    pub mod clipping {
        pub use crate::restore::clipping::recording::Detection;
        pub use crate::restore::clipping::*;
    }

    pub mod declick {
        pub use crate::restore::declick::recording::{Clicks, Search, Survey};
        pub use crate::restore::declick::*;
    }

    pub mod declip {
        pub use crate::restore::declip::recording::{cost, step};
        pub use crate::restore::declip::*;
    }

    pub mod dropouts {
        pub use crate::restore::dropouts::recording::{Dropouts, survivors};
        pub use crate::restore::dropouts::*;
    }

    pub mod inpaint {
        pub use crate::restore::inpaint::method::{Method, Workload};
        pub use crate::restore::inpaint::recording::Filling;
        pub use crate::restore::inpaint::*;
    }
}

pub mod rooms {
    pub use crate::rooms::*;

    pub mod alignment {
        pub use crate::rooms::alignment::*;
    }

    pub mod bleed {
        pub use crate::rooms::bleed::*;
    }

    pub mod known {
        pub use crate::rooms::known::calibration::{
            Calibration, LEAST_AGREEMENT, LEAST_SOURCE_AGREEMENT, Microphone,
        };
        pub use crate::rooms::known::recording::{response_at, stack};
        pub use crate::rooms::known::*;
    }
}

pub mod separate {
    pub use crate::separate::voice::Song;
    pub use crate::separate::*;
}
