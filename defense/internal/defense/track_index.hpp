#pragma once

#include "defense/matching.hpp"

namespace r2b2 {

/// Finds the tracks whose first image matches a query: a scan of their sketches picks a few
/// candidates, and each of those is compared in full. Tracks are known by their position.
class TrackIndex {
 public:
  static constexpr int kCandidates = 8;

  /// A query, as it is searched for.
  struct Key {
    Image image;
    Image detail;
    Sketch sketch;
    double contrast;
    bool is_purified;
  };

  /// Images match if their details are within `radius`, or their values within
  /// `min(2 epsilon, 0.1)` as a root mean square, unless they differ as two pictures do.
  TrackIndex(Shape shape, double radius, double epsilon, Rng secret)
      : sketcher_(shape, secret), radius_(radius), epsilon_(epsilon) {}

  /// The only method that is safe while another thread changes the index.
  [[nodiscard]] Key key_of(Image image, bool is_purified = false) const;

  /// `first` has 8 bits a value, and must stay where it is until it is removed.
  void push_back(const Sketch& sketch, const std::uint8_t* first);
  /// Removes a track, and moves the last one into its position.
  void remove(std::size_t position);

  [[nodiscard]] std::vector<std::size_t> candidates(const Key& key) const {
    return sketches_.nearest(key.sketch, kCandidates);
  }
  [[nodiscard]] std::vector<std::size_t> matches_among(std::span<const std::size_t> positions,
                                                       const Key& key) const;

 private:
  Sketcher sketcher_;
  double radius_;
  double epsilon_;
  SketchList sketches_;
  std::vector<const std::uint8_t*> firsts_;
};

}  // namespace r2b2
