// Static SVG charts. The report needs no script, so it opens anywhere.
#pragma once

#include "support/common.hpp"

namespace freemessage::detail {

/// Safe as text and inside a quoted attribute.
std::string escape_html(std::string_view text);

/// One of eight colours that most colour-blind readers can tell apart.
std::string series_colour(size_t index);
/// From dark (0) to light (1).
std::string ramp_colour(double share);

struct XY {
  double x, y;
};

struct Scale {
  std::string title;
  bool logarithmic = false;
  /// If there are any, position i + 1/2 shows label i, and numbers are not shown.
  std::vector<std::string> categories = {};
};

struct Stroke {
  std::string colour;
  double width = 1.6;
  std::string dashes = {};
  double opacity = 1;
};

/// Collects marks in data coordinates, and fits the axes to them when it is rendered. Points that
/// are not finite, or not positive on a logarithmic axis, are left out.
class Chart {
 public:
  Chart(std::string title, Scale x, Scale y)
      : title_(std::move(title)), scales_{std::move(x), std::move(y)} {}

  void line(const std::vector<XY>& points, const Stroke& stroke);
  void area(const std::vector<XY>& outline, const std::string& colour, double opacity);
  void box(XY corner, XY opposite, const std::string& colour, double opacity,
           const std::string& tip = {});
  void dot(XY at, const std::string& colour, const std::string& tip = {}, double radius = 4);
  void legend(const std::string& label, const Stroke& stroke);
  /// A legend for `ramp_colour`.
  void colour_bar(const std::string& low, const std::string& high);

  /// A <figure>, or nothing if there are no marks.
  [[nodiscard]] std::string render(const std::string& caption) const;

 private:
  enum class Kind { line, area, dot };
  struct Mark {
    Kind kind;
    std::vector<XY> points;  // logarithms, on a logarithmic axis
    std::string style, tip;
  };
  void add(Kind kind, const std::vector<XY>& points, std::string style, const std::string& tip);

  std::string title_;
  Scale scales_[2];
  std::vector<Mark> marks_;
  std::string legend_;
};

}  // namespace freemessage::detail
