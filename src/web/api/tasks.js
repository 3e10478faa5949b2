// The tasks and their options, as the server's OpenAPI document describes them.

/** @import { Option, Schema, Task } from "../types.js" */
import { request } from "./request.js";

/** @typedef {Record<string, Schema>} Schemas */

/** @returns {Promise<Task[]>} */
export async function loadTasks() {
  /** @type {Schemas} */
  const schemas = (await (await request("/openapi.json")).json()).components.schemas;
  const requests = (schemas.JobRequest.oneOf ?? []).map((member) => resolve(member, schemas));
  return requests.map((task) => ({
    name: task.title ?? "",
    summary: task.description ?? "",
    slots: task["x-inputs"] ?? [],
    options: optionsOf(resolve(task.properties?.config ?? {}, schemas), schemas),
  }));
}

/**
 * @param {Schema} object
 * @param {Schemas} schemas
 * @returns {Option[]}
 */
function optionsOf(object, schemas) {
  return Object.entries(object.properties ?? {}).map(([name, property]) => {
    const schema = resolve(property, schemas);
    return {
      name,
      kind: kindOf(schema, schemas),
      description: schema.description ?? "",
      default: schema.default ?? undefined,
      choices: schema.enum ?? [],
      children: optionsOf(schema, schemas),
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
  if (Array.isArray(own.type)) own.type = own.type.find((type) => type !== "null");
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
  if (type === "integer" || type === "number") return "number";
  if (type === "string") return "text";
  if (items?.$ref?.endsWith("/Span")) return "spans";
  const holdsSpans = typeof values === "object" && kindOf(resolve(values, schemas), schemas) === "spans";
  return holdsSpans ? "spans-by-source" : "json";
}
