#include "defender/misfit.hpp"

#include <algorithm>
#include <opencv2/core.hpp>

namespace r2b2 {
namespace {

/// A view of one channel. It shares the image's memory, and must only be read.
cv::Mat channel_of(const Image& image, int channel) {
  const int height = image.shape.height;
  return cv::Mat(image.pixels)
      .reshape(1, image.shape.channels * height)
      .rowRange(channel * height, (channel + 1) * height);
}

/// Each value's distance from its right neighbor, plus that from its lower one.
cv::Mat steps_in(const cv::Mat& plane) {
  cv::Mat padded;
  cv::copyMakeBorder(plane, padded, 0, 1, 0, 1, cv::BORDER_REPLICATE);
  return cv::abs(padded(cv::Rect(1, 0, plane.cols, plane.rows)) - plane) +
         cv::abs(padded(cv::Rect(0, 1, plane.cols, plane.rows)) - plane);
}

}  // namespace

double contrast_of(const Image& image) {
  double sum = 0;
  for (int channel = 0; channel < image.shape.channels; ++channel) {
    const cv::Mat plane = channel_of(image, channel);
    sum += cv::norm(plane - cv::mean(plane), cv::NORM_L1);
  }
  return sum / image.shape.size();
}

bool is_dim(const Image& image, double epsilon) {
  int far = 0;
  for (int channel = 0; channel < image.shape.channels; ++channel) {
    const cv::Mat plane = channel_of(image, channel);
    far += cv::countNonZero(cv::abs(plane - cv::mean(plane)) > 2 * epsilon);
  }
  return far < image.shape.size() / 50.0;
}

bool Misfit::follows_edges() const {
  // Fitted to pairs of similar and of perturbed training images of Fashion-MNIST.
  constexpr double kUnevenness = 1.5;
  constexpr double kShareOfAnEdge = 0.03;
  return on_edges > kUnevenness * on_plains + kShareOfAnEdge * edge_height + 1e-6;
}

Misfit misfit_of(const Image& image, const Image& reference) {
  constexpr double kWhite = 254.5 / 255;
  Misfit misfit;
  const int channels = image.shape.channels;
  std::vector<double> offsets;
  for (int channel = 0; channel < channels; ++channel) {
    const cv::Mat own = channel_of(image, channel);
    const cv::Mat other = channel_of(reference, channel);
    const cv::Mat unclipped = cv::max(own, other) < kWhite;
    const double own_mean = cv::mean(own, unclipped)[0];
    const double other_mean = cv::mean(other, unclipped)[0];
    const cv::Mat y = own - own_mean;
    const cv::Mat x = other - other_mean;
    const double gain =
        cv::mean(x.mul(y), unclipped)[0] / std::max(cv::mean(x.mul(x), unclipped)[0], 1e-12);
    offsets.push_back(own_mean - gain * other_mean);
    const cv::Mat left = cv::abs(y - gain * x);
    const cv::Mat steps = steps_in(other);
    const cv::Mat edges = steps > cv::mean(steps)[0];
    misfit.on_edges += cv::mean(left, edges)[0] / channels;
    misfit.on_plains += cv::mean(left, ~edges & unclipped)[0] / channels;
    misfit.edge_height += std::abs(gain) * cv::mean(steps, edges)[0] / channels;
  }
  misfit.tint = std::ranges::max(offsets) - std::ranges::min(offsets);
  return misfit;
}

}  // namespace r2b2
