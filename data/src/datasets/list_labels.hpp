#pragma once

#include <string>
#include <vector>

#include "datasets/list_columns.hpp"
#include "r2b2/dataset.hpp"

namespace r2b2 {

/// A data set with only its labels, class names and kind of label: from one column, or from a
/// column of 0 and 1 for each class. An image with no label, or with several, is an InputError.
/// `given` names the column, or is empty. A note says which was taken, if there was a choice.
Dataset listed_labels(const ImageRows& list, const std::string& given);

bool has_label_heading(const std::vector<std::string>& header);

/// Accents as one character (NFC) or as two (NFD). Systems differ in which they write.
std::string normalized(const std::string& text, bool composed);

}  // namespace r2b2
