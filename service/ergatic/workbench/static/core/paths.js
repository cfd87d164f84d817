// Places in a JSON value. A path is a list of keys; a pointer is its RFC 6901 text.

export const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);
export const isScalar = (value) => typeof value !== "object" || value === null;
export const entriesOf = (value) => (isObject(value) ? Object.entries(value) : []);
export const itemsOf = (value) => (Array.isArray(value) ? value : []);

export const pointerOf = (path) =>
  path.map((key) => `/${String(key).replaceAll("~", "~0").replaceAll("/", "~1")}`).join("");

export const pathOf = (pointer) =>
  pointer
    .split("/")
    .slice(1)
    .map((key) => key.replaceAll("~1", "/").replaceAll("~0", "~"));

export const startsWith = (path, start) => start.every((key, depth) => String(key) === path[depth]);

/** A copy of `root` with `value` at `path`. An undefined value removes the key or the item. */
export function setIn(root, path, value) {
  if (!path.length) return value;
  const [key, ...rest] = path;
  const child = setIn(!isScalar(root) && Object.hasOwn(root, key) ? root[key] : undefined, rest, value);
  if (typeof key === "number")
    return itemsOf(root).toSpliced(key, 1, ...(child === undefined ? [] : [child]));
  const copy = { ...(isObject(root) ? root : {}), [key]: child };
  if (child === undefined) delete copy[key];
  return copy;
}
