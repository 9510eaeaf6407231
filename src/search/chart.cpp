#include "search/chart.hpp"

namespace freemessage::detail::search {
namespace {

constexpr double kShareOfStart = 0.3;  // a first step, as is usual for CMA-ES
constexpr double kShareOfBox = 0.2;    // the same, from Hansen's settings for COCO
constexpr double kCrease = 0.3;        // the half width of a crease, in first steps
/// Slopes vanish at the bottom of a crease, so a small variable is slow to leave it. Variables that
/// share a sum are mostly small beside their bounds.
constexpr double kCreaseOfASlack = 0.1;
/// Bounds this many times as wide as the start is large stand in for none, and say nothing of
/// scale.
constexpr double kHugeBeside = 100;

double first_step(double start, double lower, double upper, bool is_integer) {
  const double width = upper - lower, size = std::abs(start);
  const bool has_no_size = size == 0 || (lower < -kHugeBeside * size && upper > kHugeBeside * size);
  const double step = width <= (has_no_size ? kHuge : kHugeBeside * size) ? kShareOfBox * width
                      : size == 0                                         ? 1
                                                                          : kShareOfStart * size;
  return is_integer ? std::max(step, std::min(1.0, width)) : step;
}

/// The distance from a wall of a point that was `room` from it, on either side, before the fold.
double creased(double room, double crease) {
  const double past_the_crease = std::abs(room + crease);
  return past_the_crease < 2 * crease ? square(past_the_crease) / (4 * crease)
                                      : past_the_crease - crease;
}

/// How much nearer to a wall a point must start, to end `room` from it.
double crease_shift(double room, double crease) {
  return room < crease ? square(std::sqrt(crease) - std::sqrt(std::max(0.0, room))) : 0;
}

/// low <= normal (x - anchor) / scales <= high, with a normal of length 1.
struct Slab {
  Vector normal;
  double low, high;

  [[nodiscard]] double room() const { return std::min(-low, high); }
};

/// Those with no width come first, and then the nearest.
std::vector<Slab> slabs_around(const Region& region, const Vector& anchor, const Vector& scales) {
  const int d = region.dimension();
  std::vector<Slab> slabs;
  for (int j = 0; j < d; ++j) {
    Slab& slab = slabs.emplace_back(Slab{Vector(d), (region.lower()[j] - anchor[j]) / scales[j],
                                         (region.upper()[j] - anchor[j]) / scales[j]});
    slab.normal[j] = 1;
  }
  for (const Matrix* rows : {&region.equalities(), &region.inequalities()}) {
    for (int r = 0; r < rows->rows(); ++r) {
      Vector normal = copy_of((*rows)[r].first(d));
      const double room = std::max(0.0, (*rows)[r][d] - dot(normal, anchor));
      for (int j = 0; j < d; ++j) normal[j] *= scales[j];
      const double size = norm(normal);
      scale(normal, 1 / size);
      slabs.push_back(rows == &region.equalities() ? Slab{normal, 0, 0}
                                                   : Slab{normal, -kInfinity, room / size});
    }
  }
  std::ranges::stable_sort(
      slabs, {}, [](const Slab& slab) { return slab.low == slab.high ? -1 : slab.room(); });
  return slabs;
}

}  // namespace

Chart::Chart(const Region& region, Vector start, Vector anchor)
    : region_(&region), start_(std::move(start)), anchor_(std::move(anchor)) {
  Vector scales(anchor_.size());
  for (int j = 0; j < length(scales); ++j) {
    scales[j] =
        first_step(start_[j], region.lower()[j], region.upper()[j], contains(region.integers(), j));
    if (scales[j] == 0) scales[j] = 1;  // of a fixed variable
  }
  for (const int j : region.integers()) integer_step_ = std::max(integer_step_, 1 / scales[j]);
  if (region.equalities().empty() && region.inequalities().empty())
    lay_along_coordinates(scales);
  else
    lay_along_slacks(scales);
  for (int i = 0; i < length(low_); ++i) origin_.push_back(unfold(0, low_[i], high_[i]));
}

double Chart::crease_between(double low, double high) const {
  return std::min(crease_, (high - low) / 4);
}

double Chart::fold(double t, double low, double high) const {
  if (t >= low + crease_ && t <= high - crease_) return t;
  const double crease = crease_between(low, high);
  if (t >= low + crease && t <= high - crease) return t;
  const double first = low - crease, span = high - low + 2 * crease;
  if (std::isfinite(span) && (t < first || t > first + span)) {
    const double turn = std::fmod(std::abs(t - first), 2 * span);
    t = first + std::min(turn, 2 * span - turn);
  }
  return t - low < high - t ? low + creased(t - low, crease) : high - creased(high - t, crease);
}

double Chart::unfold(double t, double low, double high) const {
  const double crease = crease_between(low, high);
  return t + crease_shift(high - t, crease) - crease_shift(t - low, crease);
}

void Chart::lay_along_coordinates(const Vector& scales) {
  crease_ = kCrease;
  const bool is_ball = !region_->is_box();
  for (int j = 0; j < length(scales); ++j) {
    if (region_->lower()[j] == region_->upper()[j]) continue;
    coordinates_.push_back(j);
    scales_.push_back(scales[j]);
    low_.push_back(is_ball ? -kInfinity : (region_->lower()[j] - anchor_[j]) / scales[j]);
    high_.push_back(is_ball ? kInfinity : (region_->upper()[j] - anchor_[j]) / scales[j]);
  }
  if (!is_ball) return;
  // A step along every axis at once should not leave the ball far behind.
  const double radius = region_->radius();
  scale(scales_, std::min(1.0, radius / norm(scales_)));
  ball_shift_ = plus(anchor_, -1, region_->centre());
  const double out = norm(ball_shift_);
  const double shift = crease_shift(radius - out, kCrease * mean(scales_));
  scale(ball_shift_, shift > 0 ? shift / out : 0);
}

void Chart::lay_along_slacks(const Vector& scales) {
  constexpr double kClearlyIndependent = 0.1, kIndependent = 1e-8;  // sines of angles
  crease_ = kCreaseOfASlack;
  const int d = length(scales);
  const std::vector<Slab> slabs = slabs_around(*region_, anchor_, scales);
  Matrix normals, orthonormal;
  std::vector<size_t> chosen;
  for (const double least : {kClearlyIndependent, kIndependent}) {
    for (size_t n = 0; n < slabs.size() && normals.rows() < d; ++n) {
      Vector rest = slabs[n].normal;
      for (int i = 0; i < orthonormal.rows(); ++i)
        add_to(rest, -dot(rest, orthonormal[i]), orthonormal[i]);
      if (norm(rest) < (slabs[n].low == slabs[n].high ? kIndependent : least)) continue;
      scale(rest, 1 / norm(rest));
      orthonormal.append(rest);
      normals.append(slabs[n].normal);
      chosen.push_back(n);
    }
  }
  const Matrix edges = inverse(normals).transposed();  // row i changes only the i-th slack
  for (int i = 0; i < d; ++i) {
    const Slab& slab = slabs[chosen[i]];
    if (slab.low == slab.high) continue;
    const double size = norm(edges[i]);
    axes_.append(plus(Vector(d), 1 / size, edges[i]));
    low_.push_back(slab.low * size);
    high_.push_back(slab.high * size);
  }
  for (const Slab& slab : slabs) {
    for (const double side : {1.0, -1.0}) {
      const double room = side > 0 ? slab.high : -slab.low;
      Vector row = times(axes_, slab.normal);
      if (std::isinf(room) || norm(row) < kIndependent) continue;
      scale(row, side);
      row.push_back(room);
      mirrors_.append(row);
    }
  }
  for (int i = 0; i < axes_.rows(); ++i) {
    for (int j = 0; j < d; ++j) axes_[i][j] *= scales[j];
  }
  fit_axes_between_mirrors();
}

void Chart::fit_axes_between_mirrors() {
  constexpr double kShareOfChord = 0.4;
  constexpr double kShortest = 0.03;  // where more constraints meet than there are dimensions
  const int k = axes_.rows();
  for (int i = 0; i < k; ++i) {
    double ahead = kInfinity, behind = kInfinity;
    for (int r = 0; r < mirrors_.rows(); ++r) {
      double& side = mirrors_[r][i] > 0 ? ahead : behind;
      if (std::abs(mirrors_[r][i]) > 1e-9)
        side = std::min(side, mirrors_[r][k] / std::abs(mirrors_[r][i]));
    }
    const double factor = region_->integers().empty()
                              ? std::clamp(kShareOfChord * (ahead + behind), kShortest, 1.0)
                              : 1;
    scale(axes_[i], factor);
    low_[i] /= factor;
    high_[i] /= factor;
    for (int r = 0; r < mirrors_.rows(); ++r) mirrors_[r][i] *= factor;
  }
  for (int r = 0; r < mirrors_.rows(); ++r) scale(mirrors_[r], 1 / norm(mirrors_[r].first(k)));
}

Vector Chart::folded(ConstRow u) const {
  Vector t(u.size());
  for (size_t i = 0; i < t.size(); ++i) t[i] = fold(origin_[i] + u[i], low_[i], high_[i]);
  return t;
}

bool Chart::reflect(Vector& t) const {
  constexpr double kRounding = 1e-13;
  constexpr int kMostSweeps = 40;
  const size_t k = t.size();
  for (int sweep = 0; sweep < kMostSweeps; ++sweep) {
    bool is_inside = true;
    for (int r = 0; r < mirrors_.rows(); ++r) {
      const double excess = dot(mirrors_[r].first(k), t) - mirrors_[r][k];
      if (excess <= kRounding) continue;
      add_to(t, -2 * excess, mirrors_[r].first(k));
      is_inside = false;
    }
    if (is_inside) return true;
  }
  return false;
}

void Chart::fold_into_ball(Row x) const {
  add_to(x, 1, ball_shift_);
  const Vector& centre = region_->centre();
  const double radius = region_->radius(), out = distance(x, centre);
  const double crease = kCrease * mean(scales_);
  if (out <= radius - crease) return;
  const double folded_out = std::max(0.0, radius - creased(radius - out, crease));
  for (size_t j = 0; j < x.size(); ++j) x[j] = centre[j] + (x[j] - centre[j]) * (folded_out / out);
}

void Chart::place(ConstRow u, Row x) const {
  std::ranges::copy(anchor_, x.begin());
  if (std::ranges::all_of(u, [](double each) { return each == 0; })) return;
  if (axes_.empty()) {
    for (size_t i = 0; i < u.size(); ++i)
      x[coordinates_[i]] += scales_[i] * fold(origin_[i] + u[i], low_[i], high_[i]);
    if (!ball_shift_.empty()) fold_into_ball(x);
  } else {
    Vector t = folded(u);
    const bool is_inside = reflect(t);
    add_to(x, 1, combine(t, axes_));
    if (!is_inside && all_finite(x)) region_->project(x);
  }
  for (size_t j = 0; j < x.size(); ++j)
    x[j] = std::clamp(x[j], region_->lower()[j], region_->upper()[j]);
}

Vector Chart::place(ConstRow u) const {
  Vector x(anchor_.size());
  place(u, x);
  return x;
}

double Chart::widest(int i) const {
  constexpr double kShareOfWidth = 1.0 / 3;  // as in Hansen's code for CMA-ES
  const double width =
      ball_shift_.empty() ? high_[i] - low_[i] : 2 * region_->radius() / scales_[i];
  return std::max(1.0, kShareOfWidth * width);
}

bool Chart::keeps_off_walls(ConstRow u, double creases) const {
  for (int i = 0; i < dimension(); ++i) {
    const double t = origin_[i] + u[i], room = creases * crease_between(low_[i], high_[i]);
    if (t < low_[i] + room || t > high_[i] - room) return false;
  }
  return true;
}

void Chart::confine(Matrix& frame) const {
  for (int i = 0; i < dimension(); ++i) {
    if (std::isinf(widest(i))) continue;
    double squares = 0;
    for (int n = 0; n < dimension(); ++n) squares += square(frame[n][i]);
    if (squares <= square(widest(i))) continue;
    for (int n = 0; n < dimension(); ++n) frame[n][i] *= widest(i) / std::sqrt(squares);
  }
}

void Chart::bring_back(Row u, Matrix& frame) const {
  constexpr double kPastACrease = 1;  // creases. Nearer iterates average out on the bound itself.
  constexpr int kMostTurns = 64;
  for (int i = 0; i < dimension(); ++i) {
    const double crease = crease_between(low_[i], high_[i]);
    for (int turn = 0; turn < kMostTurns; ++turn) {
      const double t = origin_[i] + u[i];
      if (!(t < low_[i] - (1 + kPastACrease) * crease ||
            t > high_[i] + (1 + kPastACrease) * crease))
        break;
      u[i] += 2 * ((t < low_[i] ? low_[i] - crease : high_[i] + crease) - t);
      for (int n = 0; n < dimension(); ++n) frame[n][i] = -frame[n][i];
    }
  }
  if (mirrors_.empty()) return;
  // In a mirror's image the creases lie askew, so every bound there would be a kink.
  const Vector beyond = folded(u);
  Vector t = beyond;
  if (!reflect(t) || t == beyond) return;
  for (int i = 0; i < dimension(); ++i) u[i] = unfold(t[i], low_[i], high_[i]) - origin_[i];
}

Matrix Chart::in_own_units(Matrix axes) const {
  for (int i = 0; i < axes.rows(); ++i) {
    for (int j = 0; j < axes.columns(); ++j) axes[i][j] /= scales_[j];
  }
  return axes;
}

Vector Chart::in_units_of_x(const Matrix& axes) const {
  Vector all;
  if (!region_->is_box() || dimension() != length(anchor_) || axes.rows() != dimension()) return {};
  for (int i = 0; i < dimension(); ++i) {
    for (int j = 0; j < dimension(); ++j) all.push_back(axes[i][j] * scales_[j]);
  }
  return all_finite(all) ? all : Vector();
}

bool Chart::is_near_a_mirror(ConstRow u) const {
  if (mirrors_.empty()) return false;
  const Vector unreflected = folded(u);
  Vector t = unreflected;
  if (!reflect(t) || t != unreflected) return true;
  for (int r = 0; r < mirrors_.rows(); ++r) {
    const ConstRow normal = mirrors_[r].first(t.size());
    const bool is_a_crease =
        std::ranges::any_of(normal, [](double each) { return std::abs(each) > 1 - 1e-9; });
    if (!is_a_crease && mirrors_[r].back() - dot(normal, t) < crease_) return true;
  }
  return false;
}

}  // namespace freemessage::detail::search
