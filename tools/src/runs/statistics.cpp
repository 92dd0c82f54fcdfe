#include "runs/statistics.hpp"

#include <algorithm>
#include <cmath>
#include <numeric>

#include "r2b2/random.hpp"

namespace r2b2 {
namespace {

constexpr double kZ = 1.959964;

}  // namespace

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
  if (trials == 0) {
    return {0, 1};
  }
  const double center = (successes + kZ * kZ / 2) / (trials + kZ * kZ);
  const double spread =
      static_cast<double>(successes) * (trials - successes) / trials + kZ * kZ / 4;
  const double half = kZ * std::sqrt(spread) / (trials + kZ * kZ);
  return {successes == 0 ? 0 : center - half, successes == trials ? 1 : center + half};
}

Drop drop_in_share(int lost, int gained, int pairs) {
  const double padded = pairs + 2;
  const double net = lost - gained;
  const double half = kZ * std::sqrt(lost + gained + 1 - net * net / padded) / padded;
  const double size = net / std::max(pairs, 1);
  return {size, std::clamp(net / padded - half, -1.0, size),
          std::clamp(net / padded + half, size, 1.0)};
}

Drop drop_in_median(const std::vector<std::pair<double, double>>& before_and_after) {
  constexpr int kDraws = 2000;
  // So that infinite values have a ratio.
  constexpr double kLargest = 1e6;
  constexpr double kSmallest = 1e-12;
  const auto count = static_cast<int>(before_and_after.size());
  const auto drop_among = [&](const auto& pick) {
    std::vector<double> before;
    std::vector<double> after;
    for (int i = 0; i < count; ++i) {
      const auto [first, second] = before_and_after[pick(i)];
      before.push_back(std::clamp(first, kSmallest, kLargest));
      after.push_back(std::clamp(second, kSmallest, kLargest));
    }
    return 1 - median(after).value_or(1) / median(before).value_or(1);
  };
  Rng rng(0);
  std::vector<double> drops(kDraws);
  std::ranges::generate(drops, [&] { return drop_among([&](int) { return rng.below(count); }); });
  std::ranges::sort(drops);
  return {drop_among([](int i) { return i; }), drops[kDraws / 40], drops[kDraws - 1 - kDraws / 40]};
}

}  // namespace r2b2
