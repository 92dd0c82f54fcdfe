#pragma once

#include <chrono>

#include "evaluate/schedule.hpp"

// An audit runs the trials of an evaluation in the order that gives the tightest verdicts for its
// time. docs/auditing.md has the method.
namespace r2b2 {

/// An audit's plan is made on this many images. More are added while there is time.
inline constexpr int kFirstImagesOfAnAudit = 24;

struct AuditLimits {
  std::chrono::steady_clock::time_point start = std::chrono::steady_clock::now();
  /// The time limit, counted from `start`. It covers all that the caller waits for.
  double minutes = 5;
  /// A follow-up attack gets its whole query budget only on images where a leading attack reduced
  /// the margin to at most this share of the clean margin.
  double close = 0.3;
};

/// The images that follow the chosen ones.
std::vector<int> further_images_for(const TrialRunner& runner, const ChosenImages& chosen);

/// Adds trials to the folder until all verdicts are complete, the time is up, or the run's monitor
/// asks it to stop. Reports interim verdicts to the monitor.
void run_audit(const TrialRunner& runner, const std::vector<Matchup>& matchups,
               EvaluationFolder& folder, const AuditLimits& limits);

}  // namespace r2b2
