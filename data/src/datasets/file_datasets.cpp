#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <set>
#include <utility>

#include "data/formats/csv.hpp"
#include "data/image/image_file.hpp"
#include "data/support/text.hpp"
#include "datasets/labels.hpp"
#include "datasets/list_labels.hpp"
#include "datasets/listed_files.hpp"
#include "datasets/user_datasets.hpp"
#include "image/picture_files.hpp"
#include "r2b2/error.hpp"

namespace r2b2 {
namespace fs = std::filesystem;
namespace {

Dataset with_files(Dataset data, const fs::path& source, std::vector<fs::path> files,
                   const DatasetOptions& options) {
  data.name = source.string();
  if (options.skip_unreadable) {
    const std::vector<std::string> faults = faults_of(files);
    const std::vector<int> labels = std::exchange(data.labels, {});
    std::vector<fs::path> readable;
    for (std::size_t i = 0; i < files.size(); ++i) {
      if (faults[i].empty()) {
        readable.push_back(std::move(files[i]));
        data.labels.push_back(labels[i]);
      }
    }
    if (readable.empty()) {
      throw InputError(fmt::format("no picture of {} can be read: {}", data.name, faults.front()));
    }
    data.unreadable = static_cast<int>(files.size() - readable.size());
    files = std::move(readable);
  }
  data.image = PictureFiles(files);
  data.shape = options.shape ? *options.shape : data.image(0).shape;
  return data;
}

/// A folder that symbolic links reach again is passed over.
void collect_files(const fs::path& folder, int depth, std::set<fs::path>& seen,
                   std::vector<fs::path>& files) {
  constexpr int kDeepest = 8;
  if (!seen.insert(fs::canonical(folder)).second) {
    return;
  }
  const std::vector<fs::path> entries = visible_entries(folder);
  std::ranges::copy_if(entries, std::back_inserter(files),
                       [](const fs::path& entry) { return !fs::is_directory(entry); });
  for (const fs::path& entry : entries) {
    if (depth < kDeepest && fs::is_directory(entry)) {
      collect_files(entry, depth + 1, seen, files);
    }
  }
}

/// What is in a folder, read as a subfolder for each class.
struct FolderContent {
  explicit FolderContent(const fs::path& root) {
    for (const fs::path& entry : visible_entries(root)) {
      if (!fs::is_directory(entry)) {
        loose.push_back(entry);
        continue;
      }
      std::set<fs::path> seen = {fs::canonical(root)};
      std::vector<fs::path> files;
      collect_files(entry, 0, seen, files);
      for (fs::path& file : files) {
        (is_image_file(file) ? images : others).push_back(std::move(file));
      }
      labels.resize(images.size(), static_cast<int>(names.size()));
      names.push_back(entry.filename().string());
    }
    others.insert(others.end(), loose.begin(), loose.end());
  }

  std::vector<std::string> names;
  /// The images in subfolders, and then all other files.
  std::vector<fs::path> images;
  std::vector<fs::path> others;
  /// For each image, the place of its subfolder's name.
  std::vector<int> labels;
  /// The files beside the subfolders.
  std::vector<fs::path> loose;
};

void count_passed_over(const std::vector<fs::path>& files, const std::string& reason,
                       Dataset& data) {
  data.passed_over = static_cast<int>(files.size());
  if (data.passed_over > 0) {
    data.notes.push_back(fmt::format(
        "{} passed over, as {}: {}{}", counted(data.passed_over, "file is", "files are"), reason,
        printable(files.front().string()), data.passed_over > 1 ? ", ..." : ""));
  }
}

/// Makes the folders' numbers the labels, if each has one of its own.
void read_names_as_numbers(Dataset& data) {
  std::vector<int> numbers;
  for (const std::string& name : data.class_names) {
    numbers.push_back(class_number(name).value_or(-1));
  }
  const std::set<int> distinct(numbers.begin(), numbers.end());
  if (distinct.contains(-1) || distinct.size() < numbers.size()) {
    return;
  }
  std::vector<std::string> names(*distinct.rbegin() + 1);
  for (std::size_t i = 0; i < numbers.size(); ++i) {
    names[numbers[i]] = data.class_names[i];
  }
  for (int& label : data.labels) {
    label = numbers[label];
  }
  data.class_names = std::move(names);
  data.label_kind = Dataset::Labels::kFolderNumbers;
}

/// Refuses multi-label data that repeats an image on one row for each label. A list of a single
/// image is allowed: it tests that image under several labels.
void refuse_row_for_each_label(const ImageRows& list, const std::vector<fs::path>& files,
                               const std::vector<int>& labels) {
  if (std::count(files.begin(), files.end(), files.front()) == std::ssize(files)) {
    return;
  }
  std::map<fs::path, std::size_t> first_rows;
  for (std::size_t i = 0; i < files.size(); ++i) {
    const std::size_t first = first_rows.emplace(files[i].lexically_normal(), i).first->second;
    if (labels[first] != labels[i]) {
      list.csv.fail(list.rows[i], fmt::format("this image has another label on line {}. {}",
                                              list.rows[first].line, kOneLabelEach));
    }
  }
}

Csv read_list(const fs::path& path) {
  if (lowercase(path.extension().string()) == ".jsonl") {
    return read_json_lines(path);
  }
  Csv csv = read_csv(path);
  // Caffe's lists have a space before the label.
  if (std::ranges::all_of(csv.rows, [](const CsvRow& row) { return row.cells.size() == 1; })) {
    for (CsvRow& row : csv.rows) {
      const std::string line = row.cells.front();
      if (const std::size_t space = line.rfind(' ');
          space != std::string::npos && !is_image_name(line)) {
        row.cells = {trim(line.substr(0, space)), line.substr(space + 1)};
      }
    }
  }
  return csv;
}

/// `content` is that of the folder around the list, if the folder is what was asked for.
Dataset listed_images(const fs::path& path, const DatasetOptions& options,
                      const FolderContent* content = nullptr) {
  const Csv csv = read_list(path);
  auto [list, folder, files] = listed_files(csv, options);
  Dataset data = listed_labels(list, options.label_column);
  refuse_row_for_each_label(list, files, data.labels);
  const bool chose_folder = options.image_dir.empty() && folder != path.parent_path();
  const bool chose_column = options.image_column.empty() && !data.notes.empty();
  if (content != nullptr || chose_folder || chose_column) {
    data.notes.insert(
        data.notes.begin(),
        fmt::format("The images are those of the column '{}' of {}, in {}.",
                    list.name_of(list.path_column), printable(path.filename().string()),
                    printable(fs::absolute(folder / ".").parent_path().string())));
  }
  if (content != nullptr) {
    std::set<fs::path> used = {path.lexically_normal()};
    for (const fs::path& file : files) {
      used.insert(file.lexically_normal());
    }
    std::vector<fs::path> unused = content->images;
    unused.insert(unused.end(), content->others.begin(), content->others.end());
    std::erase_if(unused,
                  [&](const fs::path& file) { return used.contains(file.lexically_normal()); });
    count_passed_over(unused, "not in the list", data);
  }
  return with_files(std::move(data), path, std::move(files), options);
}

bool is_hub_metadata(const fs::path& file) {
  return file.filename() == "metadata.csv" || file.filename() == "metadata.jsonl";
}

/// Such as "train" or "test_images".
bool is_split_name(const std::string& name) {
  const std::set<std::string> splits = {"train", "training", "test",       "testing",
                                        "val",   "valid",    "validation", "eval"};
  return splits.contains(lowercase(name.substr(0, name.find_first_of("_- 0123456789"))));
}

/// The label lists that lie beside the subfolders. If the subfolders can be classes, only Hugging
/// Face's metadata file counts, and only if it has a column of labels.
std::vector<fs::path> lists_in(const FolderContent& content, const DatasetOptions& options) {
  const bool has_classes = !has_list_options(options) && !content.labels.empty() &&
                           content.labels.front() != content.labels.back() &&
                           !std::ranges::all_of(content.names, is_split_name);
  std::vector<fs::path> lists;
  for (const fs::path& file : content.loose) {
    if (is_hub_metadata(file) &&
        (!has_classes || has_label_heading(read_list(file).rows.front().cells))) {
      return {file};
    }
  }
  for (const fs::path& file : content.loose) {
    try {
      if (!has_classes && is_list_name(file) &&
          names_images(read_list(file), {.image_dir = options.image_dir})) {
        lists.push_back(file);
      }
    } catch (const InputError&) {
      continue;  // An unrelated text file is not an error.
    }
  }
  return lists;
}

/// A folder of `train/` and `test/`, each with classes of its own, would read as two classes.
void refuse_splits(const fs::path& root, const std::vector<std::string>& names) {
  const auto is_split = [&](const std::string& name) {
    return is_split_name(name) &&
           std::ranges::any_of(visible_entries(root / name), [](const fs::path& entry) {
             return fs::is_directory(entry) || is_hub_metadata(entry);
           });
  };
  if (!names.empty() && std::ranges::all_of(names, is_split)) {
    throw InputError(fmt::format("{} holds splits ({}), and not classes. Give one, such as {}",
                                 root.string(), join(names, ", "), (root / names[0]).string()));
  }
}

[[noreturn]] void refuse_folder(const fs::path& root, const FolderContent& content) {
  if (fs::exists(root / "test_batch") || fs::exists(root / "cifar-10-batches-py")) {
    throw InputError(fmt::format(
        "{} holds CIFAR-10's Python pickles. Get the binary version with: r2b2 fetch cifar10",
        root.string()));
  }
  if (std::ranges::any_of(content.loose, is_image_file)) {
    throw InputError(fmt::format(
        "{} holds images, but no labels. Give a .csv or .jsonl list of them as --dataset, with "
        "--image-dir {}, or put them in one subfolder for each class.",
        root.string(), shell_word(root.string())));
  }
  throw InputError(fmt::format(
      "{} has no subfolder with images{}. A data set has one subfolder for each class; the folder "
      "of mnist or cifar10 goes to --data-dir.",
      root.string(),
      content.others.size() == content.loose.size()
          ? ""
          : fmt::format(" in a format that can be read, but {}, such as {}",
                        counted(std::ssize(content.others), "other file"),
                        printable(content.others.front().string()))));
}

}  // namespace

bool is_list_name(const fs::path& path) {
  const std::string extension = lowercase(path.extension().string());
  return extension == ".csv" || extension == ".tsv" || extension == ".txt" || extension == ".jsonl";
}

bool has_list_options(const DatasetOptions& options) {
  return !options.image_column.empty() || !options.label_column.empty() ||
         !options.image_dir.empty();
}

void refuse_list_options(const std::string& name, const DatasetOptions& options) {
  if (has_list_options(options)) {
    throw InputError(fmt::format(
        "--image-column, --label-column and --image-dir are for a list of images, but {} is none. "
        "Give the list as --dataset.",
        name));
  }
}

Dataset load_folder(const fs::path& root, const DatasetOptions& options) {
  const FolderContent content(root);
  const std::vector<fs::path> lists = lists_in(content, options);
  if (lists.size() == 1) {
    return listed_images(lists.front(), options, &content);
  }
  if (!lists.empty()) {
    std::string flags;
    for (const fs::path& list : lists) {
      flags += "\n  --dataset " + shell_word(list.string());
    }
    throw InputError(
        fmt::format("{} holds several lists of images. Give one:{}", root.string(), flags));
  }
  refuse_list_options(root.string(), options);
  refuse_splits(root, content.names);
  if (content.images.empty()) {
    refuse_folder(root, content);
  }
  Dataset data{.labels = content.labels,
               .class_names = content.names,
               .label_kind = Dataset::Labels::kSortedNames};
  read_names_as_numbers(data);
  count_passed_over(content.others, "not a picture of a known format in a class folder", data);
  return with_files(std::move(data), root, content.images, options);
}

Dataset load_image_list(const fs::path& path, const DatasetOptions& options) {
  return listed_images(path, options);
}

}  // namespace r2b2
