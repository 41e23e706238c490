// Draws the timeline with Bokeh. Every lane and curve is in one plot, whose y is in pixels, so that
// they share one time axis and a zoom paints one canvas. The data's times are Unix seconds.

const LANE = 23, CURVE = 74, GAP = 16, AXIS = 46, LEFT = 96;
const theme = (name) => getComputedStyle(document.body).getPropertyValue(`--${name}`).trim();
const [INK, MUTED, LINE, BLUE, BAD] = ["ink", "muted", "line", "open", "bad"].map(theme);
const TYPE = { text_font: getComputedStyle(document.body).fontFamily, text_font_size: "12px" };
const SIGNS = { bad: "square", loose: "triangle", open: "circle" };
const ms = (seconds) => 1000 * seconds;
const make = (kind, values = {}) => new Bokeh.Models[kind](values);

// Glyphs of one `kind` on a plot. Each row is an array of the values of the properties `names`.
class Rows {
  constructor(plot, kind, names, style, level = "glyph") {
    this.names = names;
    this.source = make("ColumnDataSource", { data: this.columns([]) });
    const glyph = make(kind, { ...Object.fromEntries(names.map((field) => [field, { field }])), ...style });
    // Bokeh would make a glyph for each of these states, which no row here is ever in.
    const states = { selection_glyph: glyph, nonselection_glyph: glyph, muted_glyph: glyph };
    plot.add_renderers(make("GlyphRenderer", { data_source: this.source, glyph, level, ...states }));
  }

  columns(rows) {
    return Object.fromEntries(this.names.map((name, at) => [name, rows.map((row) => row[at])]));
  }

  set(rows) {
    this.source.data = this.columns(rows);
  }
}

const boxes = (plot, style = {}, level) =>
  new Rows(plot, "Quad", ["left", "right", "top", "bottom", "fill_color"], { line_color: null, ...style }, level);

function newPlot(height, x_range) {
  const style = {
    major_label_text_font: TYPE.text_font, major_label_text_font_size: TYPE.text_font_size,
    major_label_text_color: MUTED, axis_line_color: null, major_tick_line_color: null,
    minor_tick_line_color: null,
  };
  const ticker = make("DatetimeTicker", { desired_num_ticks: innerWidth < 700 ? 3 : 9 });
  const formatter = make("DatetimeTickFormatter", {
    seconds: "%H:%M:%S", minsec: "%H:%M:%S", minutes: "%H:%M", hourmin: "%H:%M", hours: "%H:%M",
    days: "%b %d", months: "%b %Y", strip_leading_zeros: false,
  });
  return make("Plot", {
    height, x_range, y_range: make("Range1d", { start: 1, end: 0 }), title: null,
    below: [make("DatetimeAxis", { ...style, ticker, formatter })],
    left: [make("LinearAxis", { ...style, ticker: make("FixedTicker", { ticks: [] }) })],
    center: [make("Grid", { dimension: 0, ticker, grid_line_color: LINE })],
    sizing_mode: "stretch_width", toolbar_location: null, outline_line_color: null,
    min_border_left: LEFT, min_border_right: 4, min_border_top: 2, lod_threshold: null,
  });
}

function setLabels(plot, labels) {
  const axis = plot.left[0];
  if (String([...axis.major_label_overrides]) === String(labels)) return; // they cost a layout
  axis.ticker.ticks = labels.map(([y]) => y);
  axis.major_label_overrides = new Map(labels);
}

// A row for each pair of times in a flat list.
function spanRows(spans, top, bottom, colour) {
  const rows = [];
  for (let at = 0; at < spans.length; at += 2) {
    rows.push([ms(spans[at]), ms(spans[at + 1]), top, bottom, colour]);
  }
  return rows;
}

function planRows(plans, top, bottom) {
  return plans.flatMap(([, start, end, loaded]) => [
    [ms(start), ms(end), top, bottom, "#d3eaf8"],
    ...(loaded > start ? [[ms(start), ms(loaded), top, bottom, "#8cc8ee"]] : []),
  ]);
}

export class Chart {
  constructor(data) {
    const [start, end] = data.window.map(ms), [min_interval, max_interval] = data.limits.map(ms);
    this.range = make("Range1d", { start, end, min_interval, max_interval });
    const plot = (this.plot = newPlot(520, this.range));
    this.behind = boxes(plot);
    this.plans = boxes(plot, { line_color: "white", line_width: 2 });
    this.spans = boxes(plot);
    // Steps stream in on a layer of their own, so that the rest need not be painted again.
    this.drafts = boxes(plot, { fill_alpha: 0.45 }, "overlay");
    this.limits = new Rows(plot, "Segment", ["x0", "x1", "y0", "y1"], { line_color: BAD, line_dash: "dashed" });
    this.curves = new Rows(plot, "MultiLine", ["xs", "ys"], { line_color: BLUE, line_width: 1 });
    this.rules = new Rows(plot, "Segment", ["x0", "y0", "x1", "y1", "line_color"], { line_width: 1.2 });
    this.marks = new Rows(plot, "Scatter", ["x", "y", "marker", "fill_color"], { size: 11, line_color: "white" });
    this.names = new Rows(plot, "Text", ["x", "y", "text"], {
      ...TYPE, text_color: INK, text_align: "center", text_baseline: "middle",
    });
    const pan = make("PanTool", { dimensions: "width" });
    const wheel = make("WheelZoomTool", { dimensions: "width", speed: 1 / 300 });
    plot.toolbar.setv({ tools: [pan, wheel], active_drag: pan, active_scroll: wheel });
    this.draw(data);
  }

  async show(element, overviewElement) {
    const { Document } = Bokeh.require("document"), shown = new Document({ roots: [this.plot] });
    const views = await Bokeh.embed.add_document_standalone(shown, element, [element, overviewElement]);
    this.view = views.get_one(this.plot);
  }

  // Add the strip that holds every plan, on which the span in view can be dragged.
  showOverview() {
    const plot = (this.overview = newPlot(62, make("Range1d")));
    this.strip = boxes(plot);
    plot.y_range.setv({ start: 30, end: 0 });
    setLabels(plot, [[15, "All plans"]]);
    const brush = make("RangeTool", { x_range: this.range, start_gesture: "pan" });
    brush.overlay.setv({ fill_color: BLUE, fill_alpha: 0.15, line_color: BLUE, line_width: 1.5, line_dash: [] });
    plot.add_tools(brush);
    this.drawOverview();
    this.plot.document.add_root(plot);
  }

  drawOverview() {
    const { plans, window: [start, end] } = this.data;
    const first = plans[0]?.[1] ?? start, last = plans.at(-1)?.[2] ?? end, room = (last - first) / 50;
    this.strip.set(planRows(plans, 7, 23));
    this.overview.x_range.setv({ start: ms(first - room), end: ms(last + room) });
  }

  // The time under a point of the window, in ms, or null if the point is beside the plot.
  timeAt(clientX) {
    const x = clientX - this.view.el.getBoundingClientRect().left, { left, right } = this.view.frame.bbox;
    return x < left || x > right ? null : this.view.frame.x_scale.invert(x);
  }

  draw(data) {
    this.data = data;
    const labels = [[LANE / 2, "Problems"], [1.5 * LANE, "Plans"]], spans = [], curves = [], limits = [];
    const [start, end] = data.window, far = [ms(4 * start - 3 * end), ms(4 * end - 3 * start)];
    const behind = [];
    let top = 2 * LANE + 4;
    this.lanes = {};
    for (const lane of data.lanes) {
      this.lanes[lane.name] = [top + 4, top + LANE - 4, lane.colour];
      spans.push(spanRows(lane.spans, ...this.lanes[lane.name]));
      labels.push([top + LANE / 2, lane.title]);
      behind.push([...far, top + LANE - 0.5, top + LANE + 0.5, "#eef0f4"]);
      top += LANE;
    }
    this.nowY = top + GAP / 2;
    for (const { title, unit, lines, limit, low, high } of data.curves) {
      const upper = (top += GAP), y = (value) => upper + (CURVE * (high - value)) / (high - low);
      top += CURVE;
      for (const [times, values] of lines) {
        curves.push([times.map(ms), values.map((one) => (one === null ? NaN : y(one)))]);
      }
      labels.push([upper + 5, `${high}${unit}`], [upper + CURVE / 2, title], [top - 5, `${low}${unit}`]);
      behind.push([...far, upper, top, "#1c24300a"]);
      if (limit !== null) limits.push([...far, y(limit), y(limit)]);
    }
    top += 4;
    if (data.chosen.length) behind.push([...data.chosen.map(ms), 0, top, "#f0e44255"]);
    const rule = (time, colour) => [ms(time), LANE / 2, ms(time), top, colour];
    this.plot.height = top + AXIS - 20;
    this.plot.y_range.setv({ start: top, end: 0 });
    setLabels(this.plot, labels);
    this.behind.set(behind);
    this.plans.set(planRows(data.plans, LANE + 1, 2 * LANE));
    this.spans.set(spans.flat());
    this.curves.set(curves);
    this.limits.set(limits);
    const grave = data.marks.filter(([, tone]) => tone === "bad").map(([time]) => rule(time, BAD));
    this.rules.set([...grave, ...data.at.map((time) => rule(time, MUTED)), rule(data.now, INK)]);
    this.marks.set(data.marks.toReversed().map(([time, tone]) => [ms(time), LANE / 2, SIGNS[tone], theme(tone)]));
    if (this.overview) this.drawOverview();
    this.name();
  }

  // Put each plan's id in the middle of what is in view of it, if there is room.
  name() {
    const { start, end } = this.range, width = this.view?.frame.bbox.width || innerWidth - 2 * LEFT;
    const names = [[ms(this.data.now) + (18 * (end - start)) / width, this.nowY, "now"]];
    for (const [id, from, to] of this.data.plans) {
      const left = Math.max(ms(from), start), right = Math.min(ms(to), end);
      if ((width * (right - left)) / (end - start) > 8 * id.length) names.push([(left + right) / 2, 1.5 * LANE + 1, id]);
    }
    this.names.set(names);
  }

  // Draw the plans that are being made, over the lower half of anything that they would replace.
  drawDrafts(drafts) {
    const rows = drafts.filter(({ steps }) => steps).flatMap(({ span: [start, reached], lanes }) => [
      [ms(start), ms(reached), 1.6 * LANE, 2 * LANE + 2, INK],
      ...Object.entries(lanes).flatMap(([name, spans]) => (this.lanes[name] ? spanRows(spans, ...this.lanes[name]) : [])),
    ]);
    if (rows.length || this.drafts.source.get_length()) this.drafts.set(rows);
  }
}
