//! How a checkpoint holds the arrays of a filter, for `#[serde(with)]`.

use bytemuck::Pod;
use ndarray::Array2;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

pub(super) fn serialize<T: Pod, S: Serializer>(array: &Array2<T>, serializer: S) -> Result<S::Ok, S::Error> {
    let values: &[f32] = bytemuck::cast_slice(array.as_slice().expect("it is in standard layout"));
    (array.dim(), values).serialize(serializer)
}

pub(super) fn deserialize<'a, T: Pod, D: Deserializer<'a>>(deserializer: D) -> Result<Array2<T>, D::Error> {
    let (shape, values) = <((usize, usize), Vec<f32>)>::deserialize(deserializer)?;
    Array2::from_shape_vec(shape, bytemuck::cast_slice(&values).to_vec()).map_err(serde::de::Error::custom)
}
