#pragma once

#include <chrono>
#include <condition_variable>
#include <deque>
#include <mutex>

#include "evaluate/trial.hpp"

namespace r2b2 {

/// Hands out an audit's work, a piece at a time. Each figure has a lane: clean accuracy, each
/// verdict, and each measure. A lane takes the images in the plan's order. Safe across threads.
///
/// One attack may take minutes, and must not hold up the other figures. So there are more threads
/// than `jobs`, and a piece that has run for a while waits its turn like a new one.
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
    /// When its current time slice began.
    Clock::time_point start;
    std::optional<ImageMeasure> measure;
  };

  /// `record` must be settled. The matchups must outlive the queue.
  AuditQueue(const EvaluationRecord& record, const std::vector<Matchup>& matchups, int jobs);

  void add_lane(const Matchup& matchup, ImageMeasure measure);

  /// How many should call `take`, once all lanes are added.
  [[nodiscard]] int threads() const { return jobs_ + static_cast<int>(lanes_.size()); }

  /// Waits for a piece that may start. Nothing once all is done, or after `close`.
  std::optional<Piece> take();
  /// To be called often while a piece runs. It may wait until other pieces have had their turn.
  void give_way(Piece& piece);
  /// Records a piece's trials. The calling thread must then call `take` or `close`.
  void finish(const Piece& piece, const std::vector<Trial>& trials);
  void close();

 private:
  struct Lane {
    /// Null in the lane of clean accuracy.
    const Matchup* matchup = nullptr;
    double epsilon = 0;
    /// The attacks of the lane's attacker come first, and then those of the weaker attackers.
    std::vector<const PlannedAttack*> attacks;
    /// How many images at the start of `order_` are decided. In a lane without attacks, how many
    /// are handed out.
    std::size_t decided = 0;
    double seconds = 0;
    /// `open` counts the lane's pieces in progress. Of those, `paused` wait for a time slice, and
    /// `resumed` have been given one but have not woken yet.
    int open = 0;
    int paused = 0;
    int resumed = 0;
    std::optional<ImageMeasure> measure;
  };

  enum class Progress { kDecided, kWaiting, kReady };

  void note(const Trial& trial);
  /// The state of an image in a lane. For `kReady`, `piece` is filled in with the next attack to
  /// run.
  Progress look_at(const Lane& lane, int image, Piece& piece) const;
  std::optional<Piece> next_in(Lane& lane);
  std::optional<Piece> next_to_measure(Lane& lane, ImageMeasure measure);
  /// Gives each free job to a paused piece or a new one.
  void hand_out();
  bool serve(std::size_t index);
  /// The scheduling priority: the lane with the lowest cost runs next.
  static double cost_of_more(const Lane& lane);

  std::vector<int> order_;
  std::vector<Lane> lanes_;
  /// A stateful defense must classify the clean images in order, one piece at a time.
  bool cleans_in_turn_ = false;
  /// By defense and image: whether the clean image is classified correctly.
  std::map<std::pair<std::string, int>, bool> correct_;
  /// Empty while a trial is running.
  std::map<std::pair<CellKey, int>, std::optional<Trial>> trials_;
  /// The measurements that were stored before the audit resumed.
  decltype(EvaluationRecord::measurements) measured_;
  int jobs_;
  int running_ = 0;
  /// Threads that wait in `take`, and the pieces for them.
  std::size_t idle_ = 0;
  std::deque<Piece> handed_out_;
  bool closed_ = false;
  std::mutex mutex_;
  std::condition_variable changed_;
};

}  // namespace r2b2
