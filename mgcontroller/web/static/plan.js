// The Plan view: the latest run, or any one that History names.
import { get } from "./api.js";
import { draw, release } from "./charts.js";
import { card, element, fill, notice, update } from "./dom.js";
import { capitalised, litres, moment, money, number } from "./format.js";
import { PATIENCE, keepFresh } from "./live.js";
import { list, muted, nothingYet, reasons, siteFinder, statusBadge, tile } from "./parts.js";

export async function show(container, parameters) {
  const isPast = parameters.has("run");
  const [head, charts, why] = [0, 1, 2].map(() => element("div", { class: "stack live" }));
  const finder = siteFinder(isPast ? "history" : "plan", parameters);
  let known = null;
  let titles = "";

  async function refresh() {
    const reply = await get(`page/run?${parameters}${known ? `&known=${known}` : ""}`, known ? PATIENCE : {});
    if (!head.isConnected) fill(container, head, finder.node, charts, why);
    if (!reply.run) return update(head, nothingYet(reply.paging));
    if (reply.run.id === known) return;
    const { figures = [], assets = [] } = reply;
    finder.describe(reply.paging);
    update(head, heading(reply, isPast));
    const explain = (one) => element("div", { class: "why" }, element("h3", {}, one.asset), reasons(one));
    update(why, assets.length > 0 && card("Why the first step is what it is", list(reply.method), element("div", { class: "columns" }, assets.map(explain))));
    // The charts' places are kept from run to run, and with them the zoom and the scroll position.
    if (titles !== (titles = JSON.stringify(figures.map((one) => one.title)))) {
      release(charts);
      fill(charts, figures.map((one) => card(one.title, element("div", { role: "figure", "aria-label": `Plan: ${one.title}` }))));
    }
    for (const [index, one] of figures.entries()) await draw(charts.children[index].lastChild, one.figure);
    known = reply.run.id;
  }

  await (isPast ? refresh() : keepFresh(container, refresh));
}

function heading({ run, paging, pruned, fuel_litres: fuel, is_fuel_estimated: isEstimate }, isPast) {
  const title = element("h1", {}, `${isPast ? `Run ${run.id}` : "Plan"} from ${moment(run.start, paging.zone)}`);
  const back = isPast && history.length > 1 && element("button", { onclick: () => history.back() }, "Back");
  const issued = `issued ${moment(run.issued_at, paging.zone)}${run.revision ? ", planned again inside the step" : ""} `;
  return [
    element("div", { class: "row spread" }, element("div", {}, title, muted(`Run ${run.id}, `, issued, statusBadge(run.status))), back),
    run.status === "fallback" && notice("bad", "This plan did not come from the optimiser. The explanation below says why."),
    run.warnings.length > 0 && notice("warn", element("h2", {}, "Warnings"), list(run.warnings.slice(0, 50))),
    pruned && notice("", `${capitalised(pruned)}.`),
    element(
      "div",
      { class: "tiles" },
      tile("Planned cost", money(run.cost, paging.currency), "over the whole horizon"),
      tile("Planned load shed", `${number(run.unserved_kwh)} kWh`, "of all sites"),
      fuel > 0 && tile("Planned fuel", litres(fuel, isEstimate), isEstimate ? "an estimate: a generator has no fuel curve" : "over the whole horizon"),
      tile("Solved in", `${number(run.solve_seconds)} s`, "with its check"),
    ),
  ];
}
