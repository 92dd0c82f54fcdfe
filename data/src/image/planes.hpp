#pragma once

#include <opencv2/core.hpp>

#include "r2b2/image.hpp"

namespace r2b2 {

/// Applies `filter(input plane, output plane)` to each channel.
template <class Filter>
Image map_planes(Image image, Shape result_shape, const Filter& filter) {
  Image result(result_shape);
  for (int channel = 0; channel < result_shape.channels; ++channel) {
    const cv::Mat input(image.shape.height, image.shape.width, CV_32F, &image.at(channel, 0, 0));
    cv::Mat output(result_shape.height, result_shape.width, CV_32F, &result.at(channel, 0, 0));
    filter(input, output);
  }
  return result;
}

}  // namespace r2b2
