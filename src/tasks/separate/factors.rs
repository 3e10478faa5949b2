//! The outputs of `factors: true`.

use ndarray::aview1;
use wavemend_engine::internal::Fitted;

use crate::methods::evidence::{Archive, COST_PLOT, FACTORS, cost_plot};
use crate::work::{Result, Work};

/// Delivers the model of each block, whose sources have these `names`. Returns the cost, summed over the blocks.
pub(super) fn deliver(
    models: &[Fitted],
    names: &[String],
    rate: u32,
    work: &mut Work<'_>,
) -> Result<Vec<f64>> {
    let mut archive = Archive::new();
    let mut cost = Vec::<f64>::new();
    for (index, model) in models.iter().enumerate() {
        work.uncounted().check()?;
        let block = if models.len() == 1 { String::new() } else { format!("block{}.", index + 1) };
        for (source, arrays) in names.iter().zip(&model.sources) {
            arrays.iter().try_for_each(|(name, array)| {
                archive.add(&format!("{block}{name}.{source}"), array.view())
            })?;
        }
        archive.add(&format!("{block}cost"), aview1(&model.cost))?;
        archive.add_number(&format!("{block}start"), model.start)?;
        cost.resize(cost.len().max(model.cost.len()), 0.0);
        cost.iter_mut().zip(&model.cost).for_each(|(sum, own)| *sum += own);
    }
    // A silent block has no model.
    archive.add_number("hop", models.iter().map(|model| model.hop).max().unwrap_or(0))?;
    archive.add_number("rate", rate as usize)?;
    work.deliver_file(FACTORS, &archive.finish()?)?;
    if !cost.is_empty() {
        work.deliver_file(COST_PLOT, &cost_plot(&cost))?;
    }
    Ok(cost)
}
