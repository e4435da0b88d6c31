// One site's card on the Now view: the picture, the price, what comes next, and each setpoint with its reasons.
import { element } from "./dom.js";
import { IDLE_KW, age, clock, energy, figure, litres, moment, number, power, price, soon } from "./format.js";
import { muted, reasons } from "./parts.js";
import { doing, powerFlow } from "./power-flow.js";

export function siteCard(site, { now, until, paging }) {
  const { name, assets, metered } = site;
  const time = (instant) => soon(instant, now, paging.zone);
  const largest = Math.max(IDLE_KW, ...assets.map((asset) => Math.abs(asset.supply_kw ?? 0)));
  const picture = (until || metered) && element("div", { class: "stack" }, powerFlow(site), element("small", { class: "caption" }, source(site, time)));
  const facts = [priceFact(site.prices, paging.currency), until && nextFact(site.actions, time), reserveFact(site.reserve)].filter(Boolean);
  const details = element(
    "div",
    { class: "stack" },
    facts.length > 0 && element("div", { class: "facts" }, facts),
    assets.filter((asset) => asset.battery).map(gauge),
    site.tank && tankGauge(site.tank, paging.zone),
    assets.filter((asset) => asset.summary).map(({ name, summary }) => element("p", {}, element("strong", {}, name), `: ${summary}`)),
    element("div", {}, element("h3", { class: "muted" }, until ? `Setpoints until ${clock(until, paging.zone)}` : "No setpoints are in force"), until && assets.map((asset) => flow(asset, largest))),
  );
  const badge = metered === "live" && element("span", { class: "badge good" }, "live");
  return element("section", { class: "card", "data-key": name }, element("div", { class: "row spread" }, element("h2", {}, name), badge), element("div", { class: "site" }, picture, details));
}

function source({ assets, metered }, time) {
  if (!metered) return "As planned for this step; no meter is being read.";
  if (metered !== "live") return `Measured, ${time(metered.start)} to ${time(metered.end)}.`;
  return `Meter readings now${assets.some((asset) => asset.metered_kw === null) ? "; ≈ marks a planned figure" : ""}.`;
}

const fact = (label, value, notes) =>
  element("div", { class: "fact" }, element("small", {}, label), element("strong", {}, value), notes.filter(Boolean).map((note) => element("small", {}, note)));

function priceFact(prices, currency) {
  if (!prices) return null;
  const unit = `${currency}/kWh`;
  if ("worth" in prices) return fact("Power here is worth", `${price(prices.worth)} ${unit}`, ["what one more kWh would cost"]);
  const range = prices.lowest < prices.highest && `${price(prices.lowest)} to ${price(prices.highest)} over the plan`;
  return fact("Price now", `${price(prices.import)} ${unit}`, [prices.export !== null && `export earns ${price(prices.export)}`, range]);
}

function nextFact([first, ...later], time) {
  if (!first) return fact("Next", "No change is planned", []);
  return fact(`Next, at ${time(first.start)}`, `${first.asset} ${first.words}`, later.map((one) => `${time(one.start)}: ${one.asset} ${one.words}`));
}

function reserveFact(reserve) {
  if (!reserve) return null;
  const state = reserve.short_kw > 0 ? element("span", { class: "badge warn" }, `${power(reserve.short_kw)} short`) : "Held";
  return fact("Spinning reserve", state, [`${power(reserve.needed_kw)} needed`]);
}

const bar = (kind, role, from, width) =>
  element("span", { class: `bar ${kind}`, "aria-hidden": "true" }, element("span", { "data-role": role, style: `margin-left: ${from}%; width: ${width}%` }));

function origin({ source, reading_age_seconds: seconds }) {
  const read = seconds === null ? "never read" : `read ${age(seconds)} ago`;
  return { live: "read now", reading: read }[source] ?? `estimated; ${read}`;
}

function tankGauge(tank, zone) {
  const left = tank.days_left !== null && element("span", { class: `badge ${tank.is_low ? "bad" : ""}` }, `${figure(tank.days_left, 1)} days left`);
  const due = tank.next_delivery_at === null ? "No delivery is listed." : `Next delivery: ${moment(tank.next_delivery_at, zone)}.`;
  return element(
    "div",
    { class: "gauge tank" },
    element("p", {}, element("strong", {}, litres(tank.litres)), " of fuel ", left),
    element("small", {}, `of ${litres(tank.capacity_litres)}, ${origin(tank)}`),
    bar("", "generator", 0, (100 * tank.litres) / tank.capacity_litres),
    element("small", {}, due),
  );
}

function gauge({ name, battery }) {
  return element(
    "div",
    { class: "gauge" },
    element("p", {}, element("strong", {}, `${Math.round(100 * battery.soc)}%`), ` in ${name}`),
    element("small", {}, `${energy(battery.energy_kwh)} of ${energy(battery.capacity_kwh)}, ${origin(battery)}`),
    bar("", "battery", 0, Math.min(100, 100 * battery.soc)),
  );
}

/** Supply runs right of the middle, and use runs left. The row opens to say why. */
function flow({ address, name, role, supply_kw: supplyKw, standstill, rule, explanation, fault, run_hours: hours }, largestKw) {
  const sizeKw = Math.abs(supplyKw ?? 0);
  const width = (50 * sizeKw) / largestKw;
  const isDown = standstill === "down";
  const words = [doing(role, supplyKw, standstill), sizeKw >= IDLE_KW && [" ", element("b", {}, power(sizeKw))]];
  return element(
    "details",
    { class: "flow", "data-key": address },
    element(
      "summary",
      {},
      element("span", { class: "name" }, name, name !== role && element("small", {}, ` ${role}`), hours !== null && element("small", {}, `, ${number(hours)}\u00a0h run`)),
      bar("split", role, supplyKw < 0 ? 50 - width : 50, isDown ? 0 : width),
      element("span", { class: "number" }, isDown ? element("span", { class: "badge bad" }, "down") : supplyKw === null ? "no setpoint" : words),
      fault && element("span", { class: "rule" }, element("span", { class: "badge bad" }, "fault"), ` It ${fault}.`),
      rule && element("small", { class: "rule" }, `If the forecast is wrong: ${rule}.`),
    ),
    element("div", { class: "why" }, explanation ? reasons(explanation) : muted("No explanation is stored.")),
  );
}
