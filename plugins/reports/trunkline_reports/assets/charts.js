// Draws the figures, and gives maps their choice of colours and their search.
"use strict";

(async () => {
  const period = document.getElementById("period");
  const CONFIG = {
    responsive: true,
    displaylogo: false,
    typesetMath: false,
    showTips: false,
    // Listed in full, so that no button sends a chart anywhere.
    modeBarButtons: [["toImage", "zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d"]],
  };

  class Chart {
    constructor(box) {
      this.box = box;
      this.plot = box.querySelector(".plot");
      this.sources = new Map([...box.querySelectorAll("script")].map((s) => [s.dataset.period, s]));
      this.followsPeriod = !this.sources.has("");
    }

    async draw() {
      const source = this.sources.get("") ?? this.sources.get(period?.value);
      if (!source) {
        Plotly.purge(this.plot);
        this.plot.replaceChildren(element("p", { className: "caption" }, `Nothing to draw in ${period.value}.`));
        return;
      }
      if (!this.plot.data) this.plot.replaceChildren();
      const { data, layout, layers, under } = JSON.parse(source.textContent);
      const names = Object.keys(layers);
      if (names.length) {
        this.offer(names);
        // The view stays as the reader left it.
        for (const axis of this.plot.data ? ["xaxis", "yaxis"] : []) layout[axis].range = [...this.plot.layout[axis].range];
        data.splice(under, 0, ...layers[this.choice.value]);
      }
      this.plot.style.height = `${layout.height}px`;
      const { height, ...fitted } = layout;
      await Plotly.react(this.plot, data, fitted, { ...CONFIG, scrollZoom: names.length > 0, doubleClick: names.length ? "autosize" : "reset" });
    }

    offer(names) {
      if (!this.choice) {
        this.choice = element("select", { className: "layer", onchange: () => this.draw() });
        const answer = element("output");
        const search = element("input", { type: "search", className: "find", placeholder: "id, then Enter" });
        search.onchange = async () => {
          const sought = search.value.trim();
          answer.value = !sought || (await this.find(sought)) ? "" : "There is none of that id.";
        };
        this.plot.before(element("div", { className: "controls" },
          element("label", {}, "Colour by", this.choice), element("label", {}, "Find", search), answer));
      }
      const before = this.choice.value;
      this.choice.replaceChildren(...names.map((name) => new Option(name, name, false, name === before)));
      this.choice.parentElement.hidden = names.length < 2;
    }

    // Zooms to a node or an edge, and shows its values.
    async find(sought) {
      const lower = sought.toLowerCase();
      const traces = this.plot.data.map((trace, n) => [trace.customdata, n]).filter(([ids]) => ids).reverse();
      for (const matches of [(id) => id === sought, (id) => id.toLowerCase().includes(lower)]) {
        for (const [ids, curveNumber] of traces) {
          const pointNumber = ids.findIndex(matches);
          if (pointNumber < 0) continue;
          const { x, y } = this.plot.calcdata[curveNumber][pointNumber];
          const reach = Math.min(0.5, 3 / Math.sqrt(ids.length));
          await Plotly.relayout(this.plot, {
            "xaxis.range": [x - reach, x + reach],
            "yaxis.range": [y - reach / 2, y + reach / 2],
          });
          Plotly.Fx.hover(this.plot, [{ curveNumber, pointNumber }]);
          return true;
        }
      }
      return false;
    }
  }

  const charts = [...document.querySelectorAll("figure")].map((box) => new Chart(box));

  async function draw(which) {
    document.body.ariaBusy = "true";
    for (const chart of which) {
      await chart.draw();
      // The page answers between charts.
      await new Promise((resume) => setTimeout(resume));
    }
    document.body.ariaBusy = "false";
  }

  period?.addEventListener("change", () => draw(charts.filter((chart) => chart.followsPeriod)));
  await draw(charts);
})();
