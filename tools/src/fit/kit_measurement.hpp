#pragma once

#include "fit/fit_task.hpp"

namespace r2b2 {

/// A fitted kit beside the bare model, on images that the game didn't see.
struct KitMeasurement {
  struct Row {
    std::string key;
    std::string description;
    int images = 0;
    /// How many of them keep their label.
    int bare = 0;
    int defended = 0;
  };

  /// First without an attack. The others are over images that the bare model gets right.
  std::vector<Row> rows;
  double bare_milliseconds = 0;
  double defended_milliseconds = 0;
};

/// Takes the rest of the task's time.
KitMeasurement measure_kit(const FitTask& task, const DefenderKit& kit, std::vector<int> ids);

}  // namespace r2b2
