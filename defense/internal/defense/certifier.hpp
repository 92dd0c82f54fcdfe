#pragma once

#include "r2b2/image.hpp"
#include "r2b2/progress.hpp"

namespace r2b2 {

struct Certificate {
  /// -1 where no label could be proven.
  int label = -1;
  /// Every image that is nearer than this, in L2, has that label too.
  double radius = 0;
  /// The chance that a certificate is right.
  double confidence = 0;
};

/// A defended classifier that can prove its answers.
class Certifier {
 public:
  virtual ~Certifier() = default;
  /// Safe across threads.
  virtual Certificate certify(const Image& image, const Monitor& monitor) = 0;
};

}  // namespace r2b2
