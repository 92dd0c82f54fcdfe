#include "runs/statistics.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

namespace r2b2 {

double mean(const std::vector<double>& values) {
  return std::accumulate(values.begin(), values.end(), 0.0) / static_cast<double>(values.size());
}

std::optional<double> standard_error(const std::vector<double>& values) {
  if (values.size() < 2) {
    return std::nullopt;
  }
  const double center = mean(values);
  double squares = 0;
  for (const double value : values) {
    squares += (value - center) * (value - center);
  }
  return std::sqrt(squares / static_cast<double>(values.size() * (values.size() - 1)));
}

Estimate estimate(const std::vector<double>& values) {
  return {mean(values), standard_error(values)};
}

std::optional<double> median(std::vector<double> values) {
  if (values.empty()) {
    return std::nullopt;
  }
  std::sort(values.begin(), values.end());
  return (values[values.size() / 2] + values[(values.size() - 1) / 2]) / 2;
}

std::pair<double, double> wilson_interval(int successes, int trials) {
  constexpr double kZ = 1.959964;
  if (trials == 0) {
    return {0, 1};
  }
  const double center = (successes + kZ * kZ / 2) / (trials + kZ * kZ);
  const double spread =
      static_cast<double>(successes) * (trials - successes) / trials + kZ * kZ / 4;
  const double half = kZ * std::sqrt(spread) / (trials + kZ * kZ);
  return {successes == 0 ? 0 : center - half, successes == trials ? 1 : center + half};
}

}  // namespace r2b2
