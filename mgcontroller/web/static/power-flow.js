// A site's power as a picture: what can supply it above, what stores and uses it below, and a hub between.
import { shape } from "./dom.js";
import { IDLE_KW, count, power } from "./format.js";

const [WIDTH, HEIGHT, RADIUS] = [400, 290, 23];
const HUB = { x: WIDTH / 2, y: HEIGHT / 2 };
const [TOP_Y, BOTTOM_Y] = [68, 222];
const LETTERS_ACROSS = 52;
// `words` say that it supplies the site, and that it draws from it. Icons are strokes in a square of 24.
export const ROLES = {
  grid: { isAbove: true, words: ["imports", "exports"], icon: "M12 2 7 22M12 2l5 20M4 7h16M6 12h12M9.5 12l6 5M14.5 12l-6 5" },
  renewable: { isAbove: true, words: ["generates", "draws"], icon: "M5 19C3 10 9 4 20 4c0 11-6 17-15 15M3 21 14 10" },
  generator: { isAbove: true, words: ["generates", "draws"], icon: "M3 8h18v11H3zM7 8V4h4M6 19v2M18 19v2M7 13.5q2.5-4 5 0t5 0" },
  link: { isAbove: true, words: ["brings in", "sends out"], icon: "M3 8h17l-4-4M21 16H4l4 4" },
  battery: { words: ["discharges", "charges"], icon: "M2 7h18v10H2zM22.5 10.5v3" },
  load: { words: ["feeds in", "uses"], icon: "M2 12l10-9 10 9M5 10v11h14V10M10 21v-6h4v6" },
  flexible: { words: ["feeds in", "uses"], icon: "M9 2v5M15 2v5M6 7h12v4a6 6 0 0 1-12 0zM12 17v5" },
};

export const doing = (role, supplyKw, standstill) =>
  Math.abs(supplyKw) < IDLE_KW ? (standstill ?? "idle") : ROLES[role].words[+(supplyKw < 0)];

/** Assets of one role are added up. Beside metered ones, a planned figure is marked with "≈". */
export function powerFlow({ name, assets, metered }) {
  const nodes = Object.keys(ROLES).flatMap((role) => {
    const own = assets.filter((asset) => asset.role === role);
    return own.length ? [summed(role, own, metered)] : [];
  });
  const largestKw = Math.max(IDLE_KW, ...nodes.map((node) => Math.abs(node.kw ?? 0)));
  for (const isAbove of [true, undefined]) {
    const row = nodes.filter((node) => ROLES[node.role].isAbove === isAbove);
    const place = (index) => ({ x: (WIDTH * (index + 0.5)) / row.length, y: isAbove ? TOP_Y : BOTTOM_Y });
    row.forEach((node, index) => Object.assign(node, place(index), { letters: Math.floor(LETTERS_ACROSS / row.length) }));
  }
  const label = `Power at ${name}: ${nodes.map((node) => `${node.name} ${node.figure}`).join(", ")}`;
  return shape(
    "svg",
    { class: "picture", viewBox: `0 0 ${WIDTH} ${HEIGHT}`, role: "img", "aria-label": label },
    nodes.map((node) => wire(node, largestKw)),
    shape("circle", { class: "hub", cx: HUB.x, cy: HUB.y, r: 7 }),
    nodes.map(symbol),
  );
}

function summed(role, assets, metered) {
  const powersKw = assets.map((asset) => (asset.standstill === "down" ? 0 : (asset.metered_kw ?? asset.supply_kw)));
  const kw = powersKw.includes(null) ? null : powersKw.reduce((sum, one) => sum + one);
  const total = (key) => assets.reduce((sum, asset) => sum + (asset.battery?.[key] ?? 0), 0);
  const soc = total("capacity_kwh") ? total("energy_kwh") / total("capacity_kwh") : null;
  const plural = { battery: `${assets.length} batteries`, flexible: count(assets.length, "flexible load") }[role];
  const name = assets.length > 1 ? (plural ?? count(assets.length, role)) : (assets[0].neighbour ?? assets[0].name);
  const standstill = assets.every((asset) => asset.standstill) && assets[0].standstill;
  const isFlowing = Math.abs(kw) >= IDLE_KW;
  const mark = metered && assets.some((asset) => asset.metered_kw === null) ? "≈ " : "";
  const rest = standstill === "down" ? "down" : standstill ? "off" : kw === null ? "unknown" : "idle";
  const hasFault = assets.some((asset) => asset.fault);
  return { role, name, kw, soc, isFlowing, hasFault, isDown: standstill === "down", figure: (isFlowing ? mark + power(Math.abs(kw)) : rest) + (hasFault ? ", fault" : "") };
}

function wire({ role, x, y, kw, isFlowing, isDown }, largestKw) {
  const side = Math.sign(HUB.y - y);
  const [from, to] = [{ x, y: y + side * RADIUS }, HUB];
  const bend = from.y + 0.6 * (to.y - from.y);
  const d = `M${from.x} ${from.y}C${from.x} ${bend} ${to.x} ${from.y + 0.2 * (to.y - from.y)} ${to.x} ${to.y}`;
  if (!isFlowing) return shape("path", { class: `wire ${isDown ? "cut" : ""}`, d });
  const width = 2.5 + 5 * Math.abs(kw / largestKw);
  // The curve's middle, and its direction there.
  const middle = { x: (from.x + to.x) / 2, y: from.y + 0.425 * (to.y - from.y) };
  const degrees = (Math.atan2(0.45 * (to.y - from.y), 1.5 * (to.x - from.x)) * 180) / Math.PI + (kw < 0 ? 180 : 0);
  return shape(
    "g",
    { class: `current ${kw < 0 ? "outward" : "inward"}`, "data-role": role },
    shape("path", { class: "band", d, "stroke-width": width }),
    shape("path", { class: "dots", d, "stroke-width": width }),
    shape("path", { class: "arrow", d: "M-6-8 8 0-6 8z", transform: `translate(${middle.x} ${middle.y}) rotate(${degrees})` }),
  );
}

function symbol({ role, name, figure, x, y, soc, letters, isFlowing, isDown, hasFault }) {
  const [nameY, figureY] = y < HUB.y ? [y - RADIUS - 27, y - RADIUS - 8] : [y + RADIUS + 37, y + RADIUS + 20];
  const charge = soc === null ? "" : `, ${Math.round(100 * soc)}%`;
  const room = letters - charge.length;
  return shape(
    "g",
    { class: `node ${isDown || hasFault ? "down" : isFlowing ? "" : "still"}`, "data-role": role },
    shape("title", {}, `${name}: ${figure}`),
    shape("circle", { cx: x, cy: y, r: RADIUS }),
    shape(
      "g",
      { transform: `translate(${x - 12} ${y - 12})` },
      shape("path", { d: ROLES[role].icon }),
      soc !== null && shape("rect", { x: 4, y: 9, height: 6, width: 14 * Math.min(Math.max(soc, 0), 1) }),
    ),
    shape("text", { x, y: nameY }, name.length > room ? `${name.slice(0, room - 1)}…` : name, charge),
    shape("text", { x, y: figureY, class: "figure" }, figure),
  );
}
