# The two commands that a scripted module uses. The listed files go to <build>/modules, and the tests run from there.
set(BUILD_TESTING ON)
enable_testing()
get_filename_component(HOST_ROOT "${CMAKE_CURRENT_LIST_DIR}/../../.." ABSOLUTE)

function(add_host_test name kind)
  add_test(
    NAME ${name}
    COMMAND "${HOST_PYTHON}" -m Testing.host.run_module_test ${kind} "${CMAKE_BINARY_DIR}/modules"
    WORKING_DIRECTORY "${HOST_ROOT}"
    )
endfunction()

function(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(GIVEN "WITH_GENERIC_TESTS" "NAME" "SCRIPTS;RESOURCES" ${ARGN})
  if(GIVEN_UNPARSED_ARGUMENTS OR NOT GIVEN_NAME)
    message(FATAL_ERROR "Bad arguments: ${ARGN}")
  endif()
  foreach(file ${GIVEN_SCRIPTS} ${GIVEN_RESOURCES})
    configure_file("${file}" "${CMAKE_BINARY_DIR}/modules/${file}" COPYONLY)
  endforeach()
  if(GIVEN_WITH_GENERIC_TESTS)
    add_host_test(py_nomainwindow_qSlicer${GIVEN_NAME}ModuleGenericTest generic)
  endif()
endfunction()

function(slicer_add_python_unittest)
  cmake_parse_arguments(GIVEN "" "SCRIPT" "" ${ARGN})
  get_filename_component(name "${GIVEN_SCRIPT}" NAME_WE)
  add_host_test(py_${name} self)
endfunction()
