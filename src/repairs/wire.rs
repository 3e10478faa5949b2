//! The parts of configs and reports that follow from the list of repairs.

use serde::de::Error;
use serde::{Deserialize, Deserializer, Serialize};
use serde_json::{Map, Value};
use utoipa::openapi::schema::{ArrayBuilder, ObjectBuilder, OneOfBuilder, RefBuilder, Type};
use utoipa::openapi::{Ref, RefOr, Schema};
use utoipa::{PartialSchema, ToSchema};

use super::{Account, Kind, REPAIRS};
use crate::work::NamedSchemas;

/// A repair, by the name of the task that does it alone.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) struct StepName(pub(crate) &'static str);

/// A kind of damage, by its name in reports and markers.
#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
pub(crate) struct Damage(pub(crate) &'static str);

/// What each repair found, under the name of its damage.
#[derive(Serialize)]
pub(crate) struct Findings(Map<String, Value>);

/// The steps that were taken, what was found, and how each step went about it.
#[derive(Serialize)]
pub(crate) struct Outcomes(Map<String, Value>);

/// Reads the `name` of one of the repairs.
fn read_name<'de, D: Deserializer<'de>>(
    deserializer: D,
    name: fn(&Kind) -> &'static str,
) -> Result<&'static str, D::Error> {
    let given = String::deserialize(deserializer)?;
    let names: Vec<_> = REPAIRS.iter().copied().map(name).collect();
    names.iter().copied().find(|&name| name == given).ok_or_else(|| {
        D::Error::custom(format!("unknown variant `{given}`, expected one of `{}`", names.join("`, `")))
    })
}

fn name_schema(about: &str, name: fn(&Kind) -> &'static str) -> RefOr<Schema> {
    let names = REPAIRS.iter().copied().map(name);
    ObjectBuilder::new().schema_type(Type::String).description(Some(about)).enum_values(Some(names)).into()
}

impl<'de> Deserialize<'de> for Damage {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read_name(deserializer, |kind| kind.damage).map(Self)
    }
}

impl PartialSchema for Damage {
    fn schema() -> RefOr<Schema> {
        name_schema("A kind of damage, by its name in reports and markers.", |kind| kind.damage)
    }
}

impl ToSchema for Damage {}

impl<'de> Deserialize<'de> for StepName {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        read_name(deserializer, |kind| kind.step).map(Self)
    }
}

impl PartialSchema for StepName {
    fn schema() -> RefOr<Schema> {
        name_schema("A repair, by the name of the task that does it alone.", |kind| kind.step)
    }
}

impl ToSchema for StepName {
    fn name() -> std::borrow::Cow<'static, str> {
        "RestoreStep".into()
    }
}

impl Findings {
    pub(crate) fn of<'a>(accounts: impl IntoIterator<Item = &'a Account>) -> Self {
        let finding = |account: &Account| (account.kind.damage.to_owned(), account.finding.clone());
        Self(accounts.into_iter().map(finding).collect())
    }
}

impl PartialSchema for Findings {
    fn schema() -> RefOr<Schema> {
        let mut kinds = REPAIRS.to_vec();
        kinds.sort_by_key(|kind| kind.legend);
        kinds.into_iter().fold(ObjectBuilder::new(), with_finding).into()
    }
}

impl ToSchema for Findings {
    fn schemas(schemas: &mut NamedSchemas) {
        REPAIRS.iter().for_each(|kind| drop((kind.finding_schema)(schemas)));
    }
}

impl Outcomes {
    pub(crate) fn of(accounts: &[Account]) -> Self {
        let steps = accounts.iter().filter(|account| account.has_acted).map(|account| account.kind.step);
        let mut report = Map::from_iter([("steps".to_owned(), steps.collect())]);
        report.extend(accounts.iter().flat_map(|account| account.report(account.kind.step)));
        Self(report)
    }
}

impl PartialSchema for Outcomes {
    fn schema() -> RefOr<Schema> {
        let about = "The repairs that were made, in order. If there are none, the samples are exactly those of the input.";
        let steps =
            ArrayBuilder::new().items(Ref::from_schema_name(StepName::name())).description(Some(about));
        let report = ObjectBuilder::new().property("steps", steps).required("steps");
        REPAIRS.iter().fold(report, |report, kind| kind.describe(report, kind.step)).into()
    }
}

impl ToSchema for Outcomes {
    fn schemas(schemas: &mut NamedSchemas) {
        REPAIRS.iter().for_each(|kind| kind.add_schemas(schemas));
    }
}

impl Kind {
    /// Adds its finding to the schema of a `report`, and any outcome as the field `outcome_name`.
    pub(crate) fn describe(&self, report: ObjectBuilder, outcome_name: &str) -> ObjectBuilder {
        let report = with_finding(report, self);
        let Some((schema, about)) = self.outcome_schema else { return report };
        let outcome =
            RefBuilder::new().ref_location_from_schema_name(schema(&mut Vec::new())).description(Some(about));
        let null = ObjectBuilder::new().schema_type(Type::Null);
        report.property(outcome_name, OneOfBuilder::new().item(outcome).item(null))
    }

    /// Adds the schemas that [`Kind::describe`] refers to.
    pub(crate) fn add_schemas(&self, schemas: &mut NamedSchemas) {
        (self.finding_schema)(schemas);
        if let Some((schema, _)) = self.outcome_schema {
            schema(schemas);
        }
    }
}

fn with_finding(report: ObjectBuilder, kind: &Kind) -> ObjectBuilder {
    let schema = Ref::from_schema_name((kind.finding_schema)(&mut Vec::new()));
    report.property(kind.damage, schema).required(kind.damage)
}
