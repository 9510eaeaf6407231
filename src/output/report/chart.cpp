#include "output/report/chart.hpp"

#include "support/text.hpp"

namespace freemessage::detail {
namespace {

constexpr double kWidth = 540, kHeight = 340;
constexpr double kTop = 12, kRight = 26, kBottom = 50;
constexpr double kLetter =
    7.7;  // no digit or usual letter is wider, at the size that page.cpp sets

struct Tick {
  double at;
  std::string label;
};

/// An axis fitted to its data.
struct Ruler {
  double low = kInfinity, high = -kInfinity;
  double from = 0, to = 0;  // in pixels

  void cover(double value) {
    low = std::min(low, value);
    high = std::max(high, value);
  }
  void pad(const Scale& scale) {
    if (!scale.categories.empty()) {
      low = 0;
      high = static_cast<double>(scale.categories.size());
      return;
    }
    const double margin = std::max({0.04 * (high - low), 1e-9 * std::abs(high),
                                    high == low ? 0.05 * std::abs(high) + 1e-6 : 0});
    if (low != 0 || scale.logarithmic) low -= margin;
    high += margin;
  }
  [[nodiscard]] double pixel(double value) const {
    return from + (value - low) / (high - low) * (to - from);
  }
};

/// With as few digits as tell the values apart.
std::vector<Tick> label_ticks(const std::vector<double>& values, bool logarithmic) {
  std::vector<Tick> ticks;
  for (int digits = 3; digits <= 15; ++digits) {
    ticks.clear();
    bool faithful = true;
    for (const double value : values) {
      const double size = std::abs(values.back());
      const auto [unit, suffix] = logarithmic || size < 1e4 || size >= 1e9 || value == 0
                                      ? std::pair(1.0, "")
                                  : size < 1e6 ? std::pair(1e3, "k")
                                               : std::pair(1e6, "M");
      const std::string text = fmt::format(
          "{:.{}g}", value / unit,
          std::abs(value / unit) >= 1000 && std::abs(value / unit) < 1e4 ? digits + 1 : digits);
      faithful = faithful && std::abs(std::strtod(text.c_str(), nullptr) * unit - value) <=
                                 1e-3 * (values.back() - values.front());
      ticks.push_back({logarithmic ? std::log10(value) : value, text + suffix});
    }
    if (faithful) break;
  }
  return ticks;
}

std::vector<double> round_values(double low, double high) {
  const double decade = std::pow(10, std::floor(std::log10((high - low) / 6)));
  double step = decade;
  for (const double factor : {2, 5, 10}) {
    if ((high - low) / step > 6.5) step = decade * factor;
  }
  std::vector<double> values;
  for (int i = 0; i < 8 && (std::ceil(low / step) + i) * step <= high; ++i)
    values.push_back((std::ceil(low / step) + i) * step + 0.0);
  return values;
}

std::vector<Tick> make_ticks(const Scale& scale, const Ruler& ruler) {
  std::vector<Tick> ticks;
  for (const std::string& category : scale.categories)
    ticks.push_back({static_cast<double>(ticks.size()) + 0.5, shorten(category, 16)});
  if (!ticks.empty()) return ticks;
  if (!scale.logarithmic) return label_ticks(round_values(ruler.low, ruler.high), false);
  if (ruler.high - ruler.low < 1)
    return label_ticks(round_values(std::pow(10, ruler.low), std::pow(10, ruler.high)), true);
  for (auto decade = static_cast<int>(std::floor(ruler.low)); decade <= ruler.high; ++decade) {
    for (const double factor :
         ruler.high - ruler.low < 2.5 ? std::vector{1.0, 2.0, 5.0} : std::vector{1.0}) {
      const double at = decade + std::log10(factor);
      if (at >= ruler.low && at <= ruler.high)
        ticks.push_back({at, fmt::format("{:g}", factor * std::pow(10, decade))});
    }
  }
  return ticks;
}

double widest(const std::vector<Tick>& ticks) {
  size_t letters = 0;
  for (const Tick& tick : ticks) letters = std::max(letters, tick.label.size());
  return kLetter * static_cast<double>(letters);
}

/// Keeps every n-th tick, for the least n that leaves `room` pixels between neighbours.
void thin(std::vector<Tick>& ticks, const Ruler& ruler, double room) {
  double gap = kInfinity;
  for (size_t i = 1; i < ticks.size(); ++i)
    gap = std::min(gap, std::abs(ruler.pixel(ticks[i].at) - ruler.pixel(ticks[i - 1].at)));
  const auto stride = static_cast<size_t>(std::clamp(std::ceil(room / gap), 1.0, 1e6));
  size_t index = 0;
  std::erase_if(ticks, [&](const Tick&) { return index++ % stride != 0; });
}

std::string stroke_style(const Stroke& stroke) {
  return fmt::format(
      R"(fill="none" stroke="{}" stroke-width="{}" stroke-opacity="{}"{})", stroke.colour,
      stroke.width, stroke.opacity,
      stroke.dashes.empty() ? "" : fmt::format(R"( stroke-dasharray="{}")", stroke.dashes));
}

std::string draw_axes(const Scale (&scales)[2], Ruler& x, Ruler& y) {
  y.from = kHeight - kBottom;
  y.to = kTop;
  std::vector<Tick> up = make_ticks(scales[1], y);
  thin(up, y, 18);
  x.from = 36 + widest(up);
  x.to = kWidth - kRight;
  std::vector<Tick> across = make_ticks(scales[0], x);
  thin(across, x, widest(across) + 10);

  std::string svg;
  for (const Tick& tick : across) {
    const double at = x.pixel(tick.at);
    if (at + widest({tick}) / 2 > kWidth) continue;
    svg += fmt::format(
        R"(<path class="grid" d="M{0:.1f} {1}V{2}"/><text x="{0:.1f}" y="{3}" text-anchor="middle">{4}</text>)",
        at, y.to, y.from + 4, y.from + 19, escape_html(tick.label));
  }
  for (const Tick& tick : up) {
    svg += fmt::format(
        R"(<path class="grid" d="M{1:.1f} {0:.1f}H{2}"/><text x="{3:.1f}" y="{0:.1f}" dy="4" text-anchor="end">{4}</text>)",
        y.pixel(tick.at), x.from - 4, x.to, x.from - 8, escape_html(tick.label));
  }
  svg += fmt::format(R"(<text class="axis" x="{:.1f}" y="{}" text-anchor="middle">{}</text>)",
                     (x.from + x.to) / 2, kHeight - 8, escape_html(shorten(scales[0].title, 52)));
  svg += fmt::format(
      R"svg(<text class="axis" transform="translate(15 {:.1f}) rotate(-90)" text-anchor="middle">{}</text>)svg",
      (y.from + y.to) / 2, escape_html(shorten(scales[1].title, 38)));
  return svg;
}

}  // namespace

std::string escape_html(std::string_view text) {
  std::string escaped;
  for (const char c : text)
    escaped += contains(std::string_view("&<>\"'"), c) ? fmt::format("&#{};", static_cast<int>(c))
                                                       : std::string(1, c);
  return escaped;
}

std::string series_colour(size_t index) {
  constexpr const char* kOkabeIto[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                       "#e69f00", "#56b4e9", "#333333", "#999999"};
  return kOkabeIto[index % std::size(kOkabeIto)];
}

std::string ramp_colour(double share) {
  constexpr double kStops[][3] = {{16, 48, 96}, {30, 130, 150}, {140, 200, 140}, {250, 240, 180}};
  const double position = share > 0 ? 3 * std::min(share, 1.0) : 0;
  const int below = std::min(2, static_cast<int>(position));
  const auto channel = [&](int c) {
    return static_cast<int>(std::lerp(kStops[below][c], kStops[below + 1][c], position - below));
  };
  return fmt::format("#{:02x}{:02x}{:02x}", channel(0), channel(1), channel(2));
}

void Chart::add(Kind kind, const std::vector<XY>& points, std::string style,
                const std::string& tip) {
  Mark mark{
      kind, {}, std::move(style), tip.empty() ? "" : "<title>" + escape_html(tip) + "</title>"};
  for (XY point : points) {
    if (scales_[0].logarithmic) point.x = std::log10(point.x);
    if (scales_[1].logarithmic) point.y = std::log10(point.y);
    if (std::abs(point.x) < 1e300 && std::abs(point.y) < 1e300) mark.points.push_back(point);
  }
  if (!mark.points.empty()) marks_.push_back(std::move(mark));
}

void Chart::line(const std::vector<XY>& points, const Stroke& stroke) {
  add(Kind::line, points, stroke_style(stroke), {});
}

void Chart::area(const std::vector<XY>& outline, const std::string& colour, double opacity) {
  add(Kind::area, outline, fmt::format(R"(fill="{}" fill-opacity="{}")", colour, opacity), {});
}

void Chart::box(XY corner, XY opposite, const std::string& colour, double opacity,
                const std::string& tip) {
  add(Kind::area, {corner, {corner.x, opposite.y}, opposite, {opposite.x, corner.y}},
      fmt::format(R"(fill="{}" fill-opacity="{}" shape-rendering="crispEdges")", colour, opacity),
      tip);
}

void Chart::dot(XY at, const std::string& colour, const std::string& tip, double radius) {
  add(Kind::dot, {at}, fmt::format(R"(r="{}" fill="{}")", radius, colour), tip);
}

void Chart::legend(const std::string& label, const Stroke& stroke) {
  legend_ +=
      fmt::format(R"(<span><svg width="24" height="10"><path d="M0 5H24" {}/></svg> {}</span>)",
                  stroke_style(stroke), escape_html(shorten(label, 90)));
}

void Chart::colour_bar(const std::string& low, const std::string& high) {
  legend_ += fmt::format(
      R"html(<span>{} <i style="background:linear-gradient(90deg,{},{},{},{})"></i> {}</span>)html",
      escape_html(low), ramp_colour(0), ramp_colour(1.0 / 3), ramp_colour(2.0 / 3), ramp_colour(1),
      escape_html(high));
}

std::string Chart::render(const std::string& caption) const {
  if (marks_.empty()) return {};
  Ruler x, y;
  for (const Mark& mark : marks_) {
    for (const XY& point : mark.points) {
      x.cover(point.x);
      y.cover(point.y);
    }
  }
  x.pad(scales_[0]);
  y.pad(scales_[1]);
  std::string svg = draw_axes(scales_, x, y);
  for (const Mark& mark : marks_) {
    if (mark.kind == Kind::dot) {
      svg +=
          fmt::format(R"(<circle cx="{:.1f}" cy="{:.1f}" {}>{}</circle>)",
                      x.pixel(mark.points[0].x), y.pixel(mark.points[0].y), mark.style, mark.tip);
      continue;
    }
    std::string path;
    for (const XY& point : mark.points)
      path += fmt::format("{}{:.1f} {:.1f}", path.empty() ? 'M' : 'L', x.pixel(point.x),
                          y.pixel(point.y));
    svg += fmt::format(R"(<path d="{}{}" {}>{}</path>)", path, mark.kind == Kind::area ? "Z" : "",
                       mark.style, mark.tip);
  }
  return fmt::format(
      "<figure><h3>{0}</h3><svg class=\"chart\" role=\"img\" aria-label=\"{0}\" viewBox=\"0 0 {1} "
      "{2}\">{3}</svg><div class=\"legend\">{4}</div><figcaption>{5}</figcaption></figure>\n",
      escape_html(title_), kWidth, kHeight, svg, legend_, escape_html(caption));
}

}  // namespace freemessage::detail
