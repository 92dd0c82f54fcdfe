#pragma once

#include <optional>
#include <utility>
#include <vector>

namespace r2b2 {

/// A mean, and its standard error where there are two values or more.
struct Estimate {
  double mean = 0;
  std::optional<double> error;
};

Estimate estimate(const std::vector<double>& values);
double mean(const std::vector<double>& values);
/// The standard error of the mean. Nothing for fewer than two values.
std::optional<double> standard_error(const std::vector<double>& values);
std::optional<double> median(std::vector<double> values);
/// Wilson's 95% interval for a share.
std::pair<double, double> wilson_interval(int successes, int trials);

/// By how much something fell, with its 95% interval. Negative if it rose.
struct Drop {
  double size = 0;
  double low = 0;
  double high = 0;
};

/// The drop in a share over `pairs` paired trials, of which `lost` succeeded only before and
/// `gained` only after. The interval is Agresti and Min's (2005).
Drop drop_in_share(int lost, int gained, int pairs);
/// The drop in a median, as a share of the earlier median. The interval is by bootstrap over the
/// pairs. There must be at least one pair.
Drop drop_in_median(const std::vector<std::pair<double, double>>& before_and_after);

}  // namespace r2b2
