// Draws the figures that the server builds. Plotly is large, so it is loaded when first needed.
import { element } from "./dom.js";

let loading = null;

export function loadPlotly() {
  loading ??= new Promise((resolve, reject) => {
    const onerror = () => {
      loading = null;
      reject(new Error("the chart library could not be loaded"));
    };
    document.head.append(element("script", { src: "static/plotly.js", onload: resolve, onerror }));
  });
  return loading;
}

/** Draw or redraw {data, layout} in `node`, which must be on the page. It follows the node's width. */
export async function draw(node, figure) {
  await loadPlotly();
  if (!node.isConnected) return;
  node.classList.add("chart");
  node.style.height = `${figure.layout?.height ?? 360}px`;
  // On a touch screen, dragging must scroll the page. `uirevision` keeps the zoom across a redraw.
  const isTouch = matchMedia("(pointer: coarse)").matches;
  const layout = { uirevision: "kept", ...figure.layout, autosize: true, ...(isTouch && { dragmode: false }) };
  await Plotly.react(node, figure.data, layout, { responsive: true, displayModeBar: false });
}

/** Free the charts inside `node` before it is thrown away. */
export function release(node) {
  for (const chart of node.querySelectorAll(".js-plotly-plot")) Plotly.purge(chart);
}
