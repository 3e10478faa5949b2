// What the server can do: its tasks and their options, as its OpenAPI document describes them.

/** @import { Abilities, Option, Schema, Task } from "../types.js" */
import { get } from "./request.js";

/** @typedef {Record<string, Schema>} Schemas */

/** @returns {Promise<Abilities>} */
export async function loadAbilities() {
  const [document, readiness] = await Promise.all([
    get("/openapi.json", "json"),
    // A server that is not ready does not list its formats. It will refuse one that it lacks.
    get("/readyz", "json").catch(() => ({})),
  ]);
  /** @type {Schemas} */
  const schemas = document.components.schemas;
  const tasks = (schemas.JobRequest.oneOf ?? []).map((member) => taskOf(resolve(member, schemas), schemas));
  return {
    tasks: new Map(tasks.map((task) => [task.name, task])),
    stages: schemas.RestoreRequest["x-stages"] ?? [],
    formats: readiness.output_formats ?? null,
    ffmpeg: readiness.ffmpeg ?? true,
    networks: readiness.networks ?? null,
  };
}

/**
 * @param {Schema} request
 * @param {Schemas} schemas
 * @returns {Task}
 */
function taskOf(request, schemas) {
  const slots = request["x-inputs"] ?? [];
  const isFamily = (/** @type {{ name: string }} */ slot) => slot.name.includes(".");
  return {
    name: request.properties?.task.enum?.[0] ?? "",
    summary: request.description ?? "",
    recording: slots.find((slot) => slot.name === "audio"),
    singles: slots.filter((slot) => slot.name !== "audio" && !isFamily(slot)),
    families: slots.filter(isFamily).map((slot) => ({ ...slot, name: slot.name.split(".")[0] })),
    options: optionsOf(resolve(request.properties?.config ?? {}, schemas), "", schemas),
  };
}

/**
 * @param {Schema} object
 * @param {string} prefix
 * @param {Schemas} schemas
 * @returns {Option[]}
 */
function optionsOf(object, prefix, schemas) {
  return Object.entries(object.properties ?? {}).map(([name, property]) => {
    const schema = resolve(property, schemas);
    return {
      name,
      path: prefix + name,
      kind: kindOf(schema, schemas),
      description: schema.description ?? "",
      default: schema.default ?? undefined,
      minimum: schema.minimum ?? -Infinity,
      maximum: schema.maximum ?? Infinity,
      choices: schema.enum ?? resolve(schema.items ?? {}, schemas).enum ?? [],
      children: optionsOf(schema, `${prefix}${name}/`, schemas),
    };
  });
}

/**
 * Follows references and drops "or null". What a field says of itself wins over what its type says.
 * @param {Schema} schema
 * @param {Schemas} schemas
 * @returns {Schema}
 */
function resolve(schema, schemas) {
  const { $ref, oneOf, allOf, ...own } = schema;
  const alternatives = oneOf?.filter((alternative) => alternative.type !== "null") ?? [];
  const parts = [
    ...($ref ? [schemas[$ref.slice($ref.lastIndexOf("/") + 1)]] : []),
    ...(alternatives.length === 1 ? alternatives : []),
    ...(allOf ?? []),
  ];
  if (Array.isArray(own.type)) own.type = own.type.filter((type) => type !== "null").join();
  return Object.assign({}, ...parts.map((part) => resolve(part, schemas)), own);
}

/**
 * @param {Schema} schema
 * @param {Schemas} schemas
 * @returns {Option["kind"]}
 */
function kindOf(schema, schemas) {
  const { type, items, additionalProperties: values } = schema;
  if (schema.enum) return "choice";
  if (schema.properties) return "group";
  if (type === "boolean") return "switch";
  if (type === "integer" || type === "number") return type;
  if (type === "number,string") return "time";
  if (items?.$ref?.endsWith("Span")) return "spans";
  if (items) return resolve(items, schemas).enum ? "choices" : "numbers";
  if (typeof values !== "object") return "text";
  const each = kindOf(resolve(values, schemas), schemas);
  return each === "spans" || each === "integer" ? `${each}-by-source` : "number-by-source";
}
