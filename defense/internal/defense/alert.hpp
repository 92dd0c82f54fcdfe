#pragma once

#include <array>
#include <cstdint>
#include <set>

#include "r2b2/image.hpp"

namespace r2b2 {

enum class Severity { kLow, kMedium, kHigh };
inline constexpr std::array kSeverityNames = {"low", "medium", "high"};

enum class AlertReason {
  /// A track's first query looks perturbed.
  kPerturbedQuery,
  /// The track's queries differ from each other as those of an attack do.
  kSearch,
  /// A query that is not an ordinary copy would get another label than the track's first query.
  kLabelConflict,
  /// The track has ten times the queries that it had at its last alert.
  kLongSearch
};

/// What an operator is told of a track.
struct DefenderAlert {
  std::uint64_t track;
  Severity severity;
  AlertReason reason;
  /// Its distinct queries so far.
  std::uint64_t queries;
  /// The defender's answer to this query, and the bare model's. -1 stands for none.
  int label;
  int model_label;
  /// The labels of the queries that the track keeps.
  std::set<int> track_labels;
  /// The seconds for which it is still locked.
  double locked_for;
  Image query;
  /// What the track began with. Of a large image, only the means of its blocks.
  Image first;
};

}  // namespace r2b2
