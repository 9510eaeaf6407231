find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
execute_process(COMMAND ${Python_EXECUTABLE} -m nanobind --cmake_dir
                OUTPUT_STRIP_TRAILING_WHITESPACE OUTPUT_VARIABLE nanobind_ROOT)
find_package(nanobind CONFIG REQUIRED)

nanobind_add_module(_core NB_SUPPRESS_WARNINGS module.cpp)
target_link_libraries(_core PRIVATE freemessage freemessage_options)
install(TARGETS _core LIBRARY DESTINATION freemessage)

# An importable package in the build tree, for the tests.
set(package ${PROJECT_BINARY_DIR}/python/freemessage)
set_target_properties(_core PROPERTIES LIBRARY_OUTPUT_DIRECTORY ${package})
file(MAKE_DIRECTORY ${package}/_tracer)
file(GLOB_RECURSE modules CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}/freemessage freemessage/*.py)
foreach(module IN LISTS modules)
  file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/freemessage/${module} ${package}/${module} SYMBOLIC)
endforeach()
if(freemessage_thrust_library)
  file(CREATE_LINK ${freemessage_thrust_library} ${package}/libfreemessage_thrust.so SYMBOLIC)
endif()
