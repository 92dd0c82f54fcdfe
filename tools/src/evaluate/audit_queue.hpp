#pragma once

#include <chrono>
#include <condition_variable>
#include <mutex>

#include "evaluate/trial.hpp"

namespace r2b2 {

/// Hands out an audit's work, a piece at a time. Each figure has a lane: clean accuracy, each
/// verdict, and each measure. A lane takes the images in the plan's order. Safe across threads.
class AuditQueue {
 public:
  using Clock = std::chrono::steady_clock;

  /// One attack on one image, one measure of it, or with neither, the clean answers for some
  /// images.
  struct Piece {
    std::size_t lane = 0;
    std::vector<int> images;
    const Matchup* matchup = nullptr;
    const PlannedAttack* attack = nullptr;
    double epsilon = 0;
    /// The least that `Trial::closest` was among the image's leading attacks, if it had any.
    std::optional<double> closest;
    Clock::time_point start;
    std::optional<ImageMeasure> measure;
  };

  /// `record` must be settled. The matchups must outlive the queue.
  AuditQueue(const EvaluationRecord& record, const std::vector<Matchup>& matchups);

  void add_lane(const Matchup& matchup, ImageMeasure measure);

  /// Waits for a piece that may start. Nothing once all is done, or after `close`.
  std::optional<Piece> take();
  void finish(const Piece& piece, const std::vector<Trial>& trials);
  void close();

 private:
  struct Lane {
    /// Null in the lane of clean accuracy.
    const Matchup* matchup = nullptr;
    double epsilon = 0;
    /// Those of its attacker come first, and then those of the weaker ones.
    std::vector<const PlannedAttack*> attacks;
    /// So many images at the start of the order are decided, or in a lane without attacks, handed
    /// out.
    std::size_t decided = 0;
    double seconds = 0;
    std::multiset<Clock::time_point> running;
    std::optional<ImageMeasure> measure;
  };

  enum class Progress { kDecided, kWaiting, kReady };

  void note(const Trial& trial);
  /// For `kReady`, it completes the piece.
  Progress look_at(const Lane& lane, int image, Piece& piece) const;
  std::optional<Piece> next_in(Lane& lane);
  std::optional<Piece> next_to_measure(Lane& lane, ImageMeasure measure);
  /// The lane with the least of this comes next.
  static double cost_of_more(const Lane& lane);

  std::vector<int> order_;
  std::vector<Lane> lanes_;
  /// A defense with state must meet the clean images one after the other.
  bool cleans_in_turn_ = false;
  /// By defense and image: whether the clean image is classified correctly.
  std::map<std::pair<std::string, int>, bool> correct_;
  /// Empty while a trial is running.
  std::map<std::pair<CellKey, int>, std::optional<Trial>> trials_;
  /// Those of earlier runs.
  decltype(EvaluationRecord::measurements) measured_;
  int running_ = 0;
  bool closed_ = false;
  std::mutex mutex_;
  std::condition_variable changed_;
};

}  // namespace r2b2
