#include "state/track.hpp"

#include <algorithm>
#include <cmath>

namespace r2b2 {

void TrackLock::begin(double now, double first_cooldown) {
  constexpr int kMostDoublings = 40;
  until = now + std::ldexp(first_cooldown, std::min(count, kMostDoublings));
  count = std::min(count, 1 << 30) + 1;
  excused = 0;
}

void Track::count_sign_of_attack(double weight) {
  if (!suspicious()) {
    signs_of_attack = std::clamp<double>(signs_of_attack + weight, 0, kSuspicious);
  }
}

std::optional<Answer> Track::recall(std::uint64_t hash) const {
  const auto found = std::find_if(answers.rbegin(), answers.rend(),
                                  [&](const auto& entry) { return entry.first == hash; });
  return found == answers.rend() ? std::nullopt : std::optional(found->second);
}

void Track::remember(std::uint64_t hash, const Answer& answer) {
  if (answers.size() == kMostAnswers) {
    answers.erase(answers.begin(), answers.begin() + kMostAnswers / 8);
  }
  answers.emplace_back(hash, answer);
}

void Track::forget_answers() {
  anchors.clear();
  answers.clear();
  moves.reset();
  model = {};
}

void Track::become(Track other) {
  anchors = std::move(other.anchors);
  for (Anchor& anchor : anchors) {
    anchor.image = anchor.image == other.first ? first : anchor.image;
  }
  answers = std::move(other.answers);
  queries = other.queries;
  signs_of_attack = other.signs_of_attack;
  moves = std::move(other.moves);
  model = other.model;
  has_conflict = other.has_conflict;
  lock = other.lock;
  reported = other.reported;
}

int Track::tier() const {
  // One conflict makes a track suspicious, but a flood of fake attacks must not be that cheap.
  if (lock.count > 0 || (suspicious() && queries > kSuspicious)) {
    return 2;
  }
  return queries > 1 ? 1 : 0;
}

std::size_t Track::bytes() const {
  constexpr std::size_t kBlock = 16;
  constexpr std::size_t kImageBlock = 48 + kBlock;
  // The track's own block, and its places in the index and in a queue.
  constexpr std::size_t kFixed = 504;
  std::size_t total = kFixed + first->size() + kImageBlock + anchors.capacity() * sizeof(Anchor) +
                      answers.capacity() * sizeof(answers.front());
  for (const Anchor& anchor : anchors) {
    total += (anchor.image == first ? 0 : anchor.image->size() + kImageBlock) +
             anchor.answer.log_probabilities.size() * sizeof(float) + kBlock;
  }
  for (const auto& [hash, answer] : answers) {
    total += answer.log_probabilities.size() * sizeof(float) + kBlock;
  }
  if (moves) {
    const std::size_t count = moves->observations.size();
    total += 1024 + count * (512 + count * sizeof(double));
  }
  return total;
}

}  // namespace r2b2
